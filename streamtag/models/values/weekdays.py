"""Finds the dates that a model of names tends to swallow, as in `arrived in Beijing Monday`."""

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.sentences import DictColumn
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.models.spans import Spans

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def is_sure_weekday(tokens: DictColumn, offsets: Array, values: Spans) -> Array:
    """Return whether each value starts with a weekday, and is not followed by a capital.

    Before a capital it may start a name, such as Sunday Adeyemi. `offsets` bounds the sentences.
    """
    firsts = tokens.values.take(tokens.ids[values.starts])
    is_weekday = Vocabulary(Strings.from_texts(_WEEKDAYS)).find(firsts) >= 0
    chosen = np.flatnonzero(is_weekday & ~np.isin(values.ends, offsets))
    following = tokens.values.offsets[tokens.ids[values.ends[chosen]]]
    initials = tokens.values.data.take(following, mode="clip")
    is_weekday[chosen] = (initials < ord("A")) | (initials > ord("Z"))
    return is_weekday
