"""The background colours of entity types and tags, which are the same in every view."""

from collections import Counter

# These are codes of a terminal's 256 colours. All are light, so black text can be read on them
# whether the page or the terminal is light or dark.
_USUAL_COLOURS = {
    **{"PER": 183, "ORG": 111, "LOC": 215, "DATE": 120, "TIME": 87},
    **{"MONEY": 227, "PERCENT": 210, "URL": 73, "EMAIL": 218, "HANDLE": 143},
}
COLOURS = (224, 178, 71, 145, 207, 39, 193, 173, 195, *reversed(_USUAL_COLOURS.values()))
_LEVELS = (0, 95, 135, 175, 215, 255)  # a code is 16 + 36 * red + 6 * green + blue, in these steps


def to_css_colour(code: int) -> str:
    return "#" + "".join(f"{_LEVELS[(code - 16) // step % 6]:02x}" for step in (36, 6, 1))


class Palette(dict[str, int]):
    """Gives each name a colour when it is first looked up. None is shared while any is free."""

    def __missing__(self, name: str) -> int:
        uses = Counter(self.values())
        choices = (_USUAL_COLOURS.get(name, COLOURS[0]), *COLOURS)
        return self.setdefault(name, min(choices, key=uses.__getitem__))
