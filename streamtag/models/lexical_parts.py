"""Restores and applies a model's lexical parts: its lemmatiser and its morphology model.

Both build on the model's tags. Each is restored, and its code imported, when it is first used.
"""

import threading
from typing import TYPE_CHECKING

from streamtag.core.arrays import Array
from streamtag.core.sentences import DictColumn, Sentences
from streamtag.models.base import Model
from streamtag.models.file_format import report_damage
from streamtag.models.stored_data import StoredData

if TYPE_CHECKING:
    from streamtag.models.lemmas.lemmatiser import Lemmatiser
    from streamtag.models.morphology.model import MorphologyModel

_restoring = threading.Lock()


def restore_lexical_part(model: Model, name: str) -> "Lemmatiser | MorphologyModel":
    """Return the part "lemmas" or "morphology", which the model must have."""
    with _restoring, report_damage(model.file_name):
        if name not in model.restored_parts:
            stored = model.lexical_parts[name].get_part(name)
            if name == "lemmas":
                from streamtag.models.lemmas.lemmatiser import Lemmatiser

                model.restored_parts[name] = Lemmatiser.from_stored(stored, model.metadata.tags)
            else:
                from streamtag.models.morphology.model import MorphologyModel

                model.restored_parts[name] = MorphologyModel.from_stored(stored, model)
        return model.restored_parts[name]


def attach_lexical_part(model: Model, name: str, part: StoredData) -> None:
    """Give a model that is being trained the part "lemmas" or "morphology", as it is stored."""
    holder = StoredData()
    holder.put_part(name, part)
    model.lexical_parts, model.file_bytes = {**model.lexical_parts, name: holder}, None
    model.restored_parts.pop(name, None)


def predict_lexical_column(
    model: Model, name: str, sentences: Sentences, tags: Array
) -> DictColumn:
    """Return each token's lemma or morphology, given its word as written and the id of its tag."""
    part = restore_lexical_part(model, name)
    if hasattr(part, "lemmatise"):
        return part.lemmatise(sentences.tokens, tags)
    return part.predict(sentences, tags)
