"""What a model is, how it was trained and what it learned, as tables."""

from typing import Any

from streamtag.models import file
from streamtag.models.base import Section
from streamtag.tagging.tagger import Tagger


def facts(tagger: Tagger) -> dict[str, Any]:
    model = tagger._model
    stored = {"checksum": file.checksum(tagger._data), "bytes": len(tagger._data)}
    return (
        model.about.to_header()
        | {"order": model.chain.order, "columns": list(model.columns)}
        | stored
    )


def describe(tagger: Tagger, top: int) -> list[Section]:
    known = facts(tagger)
    training = known.pop("training")
    history = training.pop("history", [])
    columns = list(dict.fromkeys(name for step in history for name in step))
    return [
        Section(
            "Model", ("", ""), [(name, _shown(value)) for name, value in known.items() if value]
        ),
        Section("Training", ("", ""), [(name, _shown(value)) for name, value in training.items()]),
        Section("History", columns, [[step.get(name, "") for name in columns] for step in history]),
        *tagger._model.describe(top),
    ]


def _shown(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return " ".join(str(_shown(item)) for item in value)
    return f"{value:.4g}" if isinstance(value, float) else value
