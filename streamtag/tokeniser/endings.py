"""Whether a sign such as . ! or … ends its sentence. For `text`, see `sentences`."""

from streamtag.core.arrays import Array
from streamtag.core.kernel import inline
from streamtag.tokeniser import signs as s

ENDING = s.FINAL | s.ELLIPSIS
_KEEPS_STOP = s.TITLE | s.ABBREVIATION | s.DOTTED | s.GIVEN
_LONGEST_CITATION = 8  # in tokens: [citation needed], [1, 2, 3]


@inline
def mark_ending(text: Array, at: int, first: int) -> int:
    """Decide about the sign `at` in the sentence from `first`. Returns where the next may start."""
    run, dots = at, 0
    while run == at or _goes_on(text[run - 1], text[run]):
        dots += s.length_of(text[run]) if text[run] & (s.STOP | s.ELLIPSIS) else 0
        run += 1
    end = following = _trailers_end(text, run)
    while following < end + 3 and text[following] & (s.OPENING | s.QUOTE | s.DASH):
        following += 1
    is_stop = s.is_glued(text[at], s.STOP) and at > first
    word, after = text[at - 1] if is_stop else 0, text[following]
    is_ellipsis = text[run - 1] & s.ELLIPSIS != 0 or (dots > 2 and text[run - 1] & s.STOP != 0)
    is_parted = text[end] & s.SPACED != 0 or text[end - 1] & s.NOTE != 0

    if not text[end] or text[end] & s.STARTS:
        breaks = True
    elif text[end] & s.PAUSE or (text[at - 1] & s.OPENING and not text[at - 1] & s.QUOTE):  # (!)
        breaks = False
    elif text[run - 1] & s.HARD_FINAL:
        breaks = True
    elif not is_parted and (is_ellipsis or text[at] & s.SPACED or not s.is_capitalised(after)):
        breaks = False
    elif is_ellipsis:
        is_trailing_off = dots > 3 or not text[at] & s.SPACED
        is_plain_opener = s.is_opener(after) and not after & s.ALWAYS_CAPITAL
        breaks = is_plain_opener or (is_trailing_off and s.is_capitalised(after))
        if breaks and is_stop and dots == run - at == 4 and end == run:
            text[at + 1] |= s.STARTS  # a full stop, and then words left out of the next sentence
            return end
    elif end > run and after & s.LOWER:  # "Stop!" he said.
        breaks = not text[run] & (s.CLOSING | s.QUOTE | s.OPENING)
    elif end > run and after & s.UPPER and not text[end - 1] & s.ROUND:
        breaks = True  # even after an abbreviation
    elif is_stop and run == at + 1:
        breaks = _stop_breaks(text, at, first, following)
    else:  # Yahoo! in; Why? - he asked
        is_name = s.is_capitalised(text[at - 1]) and not text[at - 1] & s.OPENER
        is_name &= s.is_glued(text[at], s.EXCLAIMS) and s.length_of(text[at]) == 1
        breaks = not (after & s.LOWER and (is_name or text[end] & s.DASH))

    if breaks and text[end]:
        text[end] |= s.STARTS
    if end == run and text[end] & (s.SPACED | s.LINE) == s.SPACED and not word & s.GIVEN:
        text[end] |= s.DOUBTFUL
    is_short = word & (s.LETTER | s.BEFORE_NUMBER) != 0 and s.length_of(word) <= 6
    if word & _KEEPS_STOP or (is_short and not breaks and end == at + 1):
        text[at] |= s.JOINS
    return end


@inline
def _goes_on(last: int, sign: int) -> bool:
    """Whether two signs are one ending, as ". . ." and "? !" are, but not ". ..."."""
    is_parted = sign & s.SPACED != 0 and sign & (s.STOP | s.ELLIPSIS) != 0
    return (
        sign & ENDING != 0 and not sign & s.STARTS and not (is_parted and not sign & last & s.STOP)
    )


@inline
def _trailers_end(text: Array, at: int) -> int:
    """After the quotes, brackets, markup, emoji and citations that stay with a sentence."""
    while text[at] and not text[at] & (s.LINE | s.STARTS):
        sign, following = text[at], text[at + 1]
        is_alone = following & s.SPACED != 0 or not following & s.WORD
        if sign & s.SPACED:
            stays = sign & s.EMOJI != 0 or (sign & s.CLOSING != 0 and is_alone)
        elif sign & s.DIGIT:  # a footnote that has lost its superscript
            stays = s.length_of(sign) < 3 and is_alone and following & s.UPPER != 0
            stays &= text[at - 1] & s.STOP != 0 and s.length_of(text[at - 2]) > 1
            stays &= not text[at - 2] & (_KEEPS_STOP | s.BEFORE_NUMBER)
        elif sign & s.OPENING:
            stays = sign & s.QUOTE != 0 and is_alone
        else:
            stays = sign & (s.CLOSING | s.QUOTE | s.EMOJI | s.NOTE) != 0
        if stays:
            at += 1
        elif sign & s.OPENING and sign & s.SQUARE:
            close = at + 1
            while close < at + _LONGEST_CITATION and text[close] and not text[close] & s.SQUARE:
                close += 1
            is_link = s.is_glued(text[close + 1], s.OPENING | s.ROUND)
            is_note = following & s.LOWER != 0 and not text[close + 1] & s.LOWER
            is_note |= not sign & s.SPACED or text[close - 1] & s.DIGIT != 0
            if not (text[close] & s.SQUARE and text[close] & s.CLOSING and is_note) or is_link:
                break
            at = close + 1
        else:
            break
    return at


@inline
def _stop_breaks(text: Array, at: int, first: int, following: int) -> bool:
    """For one full stop on the end of a word; the next word is at `following`."""
    before, word, after, beyond = text[at - 2], text[at - 1], text[following], text[following + 1]
    length, has_stop = s.length_of(word), s.is_glued(beyond, s.STOP)
    is_opener = s.is_opener(after) and not (has_stop and s.length_of(after) == 1)
    if word & s.TITLE:  # but for: on Main St. The; in 5 ms. The
        is_place = word & before & s.UPPER != 0 and at - 2 > first
        return is_opener and (is_place or (before & s.DIGIT != 0 and word & s.NO_VOWEL != 0))

    is_letter = word & (s.UPPER | s.LOWER) != 0 and length == 1
    if is_letter and word & s.ALWAYS_CAPITAL:  # you and I; Albert I. Jones
        is_letter = word & s.UPPER != 0 and (before & s.UPPER != 0 or at - 1 == first or has_stop)
    if word & _KEEPS_STOP or is_letter:
        # "At 5 a.m." is not a sentence yet.
        is_whole = at - first > 5 or not (text[first] & s.LINKING and word & s.ENDS_PHRASE)
        if is_opener or not s.is_capitalised(after):
            return is_opener and is_whole and at - 1 > first
        if word & s.ENDS_PHRASE:
            return is_whole and not after & s.ALWAYS_CAPITAL
        return after & s.ADVERB != 0 and beyond & s.PAUSE != 0 and not is_letter

    # What is left is an abbreviation only by its shape and its neighbours.
    is_clipped = word & (s.NO_VOWEL | s.ALL_CAPITALS) == s.NO_VOWEL and length <= 5
    is_name = s.is_capitalised(word) and not word & s.OPENER
    if before & s.ROUND and before & s.OPENING and word & s.LOWER and length <= 5:
        return False  # (lit. Long Bay)
    if after & s.DIGIT:
        if word & s.BEFORE_NUMBER or is_clipped:  # but for: I said no. 3 people left.
            return word & s.OPENER != 0 and word & s.LOWER != 0 and beyond & s.LOWER != 0
        is_reference = beyond & (s.PAUSE | s.CLOSING) != 0 or not beyond  # Tab. 2), Matt. 5:3
        is_reference |= after & s.ORDINAL == 0 and has_stop
        return not (is_name and length <= (5 if is_reference else 3))
    if after & s.LOWER:  # 5 min. later; the Inst. of Art
        is_likely = before & (s.DIGIT | s.JOINS) != 0 and length <= 3
        is_likely |= is_name and at - 1 > first and after & s.LINKING != 0
        is_careful = text[first] & s.LOWER == 0  # this writer starts sentences with a capital
        is_clipped &= is_careful or length > 2
        return not (is_clipped or (is_likely and is_careful and word & s.LETTER and length <= 5))
    return not (is_clipped and is_name and not is_opener)
