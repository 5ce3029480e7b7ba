"""Renders tagged rows as HTML, for pages, notebooks and reports. All corpus text is escaped."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape

from streamtag.formats.views.colours import COLOURS, Palette, to_css_colour
from streamtag.formats.views.rows import ShownRow, TextPiece, spell_controls

# Every rule is for the class `streamtag`, since a notebook's page is not ours. An entity is a
# bidirectional embedding, which keeps it beside its label and the words around it in their order.
_RULES = (
    "{line-height:1.8;overflow-wrap:anywhere}",
    ".row{display:flex;gap:1em;margin:0;padding:.4em 0;border-top:1px solid #8884}",
    ".row>div{flex:1;min-width:0}",
    ".number{flex:none;min-width:3em;text-align:right}",
    ".number,.streamtag .note{opacity:.65;font-size:.85em;line-height:2.1}",
    "[dir=rtl]{text-align:right}",
    ".text{white-space:pre-wrap;tab-size:4}",
    "mark{color:#000;padding:.1em .3em;border-radius:.3em;unicode-bidi:embed;"
    "-webkit-box-decoration-break:clone;box-decoration-break:clone;print-color-adjust:exact}",
    "mark small{font-size:.7em;font-weight:700;white-space:pre;unicode-bidi:plaintext}",
    ".legend{margin:.5em 0}",
    ".legend mark{display:inline-block;line-height:1.4}",
    ".words>span{display:inline-flex;flex-direction:column;align-items:center;gap:1px;"
    "vertical-align:top;margin:.2em .1em;max-width:95%;line-height:1.35}",
    ".words small{font-size:.72em;padding:0 .3em;border-radius:.3em;unicode-bidi:plaintext}",
    ".words small[class]{color:#000;print-color-adjust:exact}",
    ".wrong{outline:2px solid #d33;border-radius:.3em;padding:.15em}",
    "s{text-decoration:none}",  # Its line would be drawn for the word's size, below the tag.
    "s small{text-decoration:line-through}",
    *(f".c{code}{{background:{to_css_colour(code)}}}" for code in COLOURS),
)
STYLE = "".join(f".streamtag {rule}" for rule in _RULES)
_LETTER = re.compile(r"[^\W\d_]")
_RIGHT_TO_LEFT = re.compile(
    "[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc\U00010800-\U00010fff\U0001e800-\U0001efff]"
)
_FEATURE_BAR = re.compile(r"\|(?=[^|=]+=)")  # as in Case=Nom|Number=Sing, which takes two lines
_SAMPLE_CHARACTERS = 2000  # this many decide a text's direction


def escape_text(text: str) -> str:
    return escape(spell_controls(text))


def _choose_direction(text: str) -> str:
    """Return the direction of most letters. The first alone would mislead, as in `RT @name:`."""
    letters = "".join(_LETTER.findall(text, 0, _SAMPLE_CHARACTERS))
    return "rtl" if 2 * len(_RIGHT_TO_LEFT.findall(letters)) > len(letters) else "ltr"


class HtmlRenderer:
    """Renders the rows of one view with the same colours, and counts their entities.

    `tags` get their colours first, so that those do not depend on the rows. The results need
    `STYLE`, and an element of the class `streamtag` around them.
    """

    def __init__(self, tags: Iterable[str] = ()) -> None:
        self._type_colours, self._tag_colours = Palette(), Palette()
        self._counts: dict[str, Counter[str]] = {}  # of each type, by the model's name
        for tag in tags:
            self._render_tag(tag)

    def render_row(self, row: ShownRow) -> str:
        """Return a row's number beside its text with entities, its words with tags, or both."""
        parts = []
        for model, pieces in row.texts.items():
            counts = self._counts.setdefault(model, Counter())
            counts.update(piece.type for piece in pieces if piece.type is not None)
            if len(row.texts) > 1:
                parts.append(_render_note(model))
            direction = _choose_direction("".join(piece.text for piece in pieces))
            text = "".join(map(self._render_piece, pieces))
            parts.append(f'<div class="text" dir="{direction}">{text}</div>')
        parts += (self.render_words(words, row.tag_places) for words in row.sentences)
        body = "".join(parts) + _render_note(row.note)
        return f'<div class="row"><span class="number">{row.number}</span><div>{body}</div></div>\n'

    def render_words(
        self,
        words: Sequence[Sequence[str]],
        tag_places: Sequence[int] = (1,),
        gold: Sequence[str | None] = (),
    ) -> str:
        """Return each word over its values. A tag that differs from `gold` is shown corrected."""
        cells = []
        for position, (word, *values) in enumerate(words):
            under = "".join(
                self._render_tag(value)
                if place in tag_places
                else f"<small>{_FEATURE_BAR.sub('<br>', escape_text(value))}</small>"
                for place, value in enumerate(values, 1)
            )
            style = ""
            if gold and (wanted := gold[position]) not in (None, values[0]):
                style, under = ' class="wrong"', f"<s>{under}</s><b>{self._render_tag(wanted)}</b>"
            cells.append(f"<span{style}>{escape_text(word)} {under}</span>")
        direction = _choose_direction("".join(word[0] for word in words))
        return f'<div class="words" dir="{direction}">{" ".join(cells)}</div>'

    def render_legend(self) -> str:
        """Return each type of entity in the rows so far, with its count, commonest first."""
        legends = []
        for model, counts in self._counts.items():
            marks = " ".join(
                f'<mark class="c{self._type_colours[name]}">'
                f"<bdi>{escape_text(name)}</bdi> <small>{count:,}</small></mark>"
                for name, count in counts.most_common()
            )
            title = f"{escape_text(model)}: " * (len(self._counts) > 1)
            legends.append(f'<div class="legend">{title}{marks or "No entities"}</div>')
        return "".join(legends)

    def _render_piece(self, piece: TextPiece) -> str:
        if piece.type is None:
            return escape_text(piece.text)
        colour, direction = self._type_colours[piece.type], _choose_direction(piece.text)
        return (
            f'<mark class="c{colour}" dir="{direction}">{escape_text(piece.text)}'
            f"&nbsp;<small>{escape_text(piece.label)}</small></mark>"
        )

    def _render_tag(self, tag: str) -> str:
        """Return a tag in its colour, which B-PER and I-PER share. O and `_` have none."""
        name = tag[2:] if tag[1:2] == "-" and tag[0].isalpha() else tag
        style = "" if tag in ("O", "_") else f' class="c{self._tag_colours[name]}"'
        return f"<small{style}>{escape_text(tag)}</small>"


def _render_note(text: str) -> str:
    return text and f'<div class="note">{escape_text(text)}</div>'
