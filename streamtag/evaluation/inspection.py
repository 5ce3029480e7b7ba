"""What a model is, how it was trained and what it learned, as tables."""

import math
from typing import Any

from streamtag.models import file
from streamtag.models.base import Model, Section
from streamtag.models.hmm.model import Hmm
from streamtag.models.hmm.probabilities import free_parameters
from streamtag.models.loading import to_bytes


def facts(model: Model) -> dict[str, Any]:
    stored = {"checksum": file.checksum(to_bytes(model)), "bytes": len(to_bytes(model))}
    return (
        model.about.to_header()
        | {"order": model.chain.order, "columns": list(model.columns)}
        | {"tokeniser": model.tokeniser.describe() if model.tokeniser else "the English rules"}
        | stored
        | (_criteria(model) if isinstance(model, Hmm) else {})
    )


def _criteria(model: Hmm) -> dict[str, float]:
    """AIC and BIC need the likelihood of the training text, which only induction records."""
    parameters, training = free_parameters(model), model.about.training
    if training.get("method") != "Baum–Welch":
        return {"parameters": parameters}
    tokens = training["tokens"]
    # Older files hold only that of the model with which the last pass began.
    total = training.get("log_likelihood", training["history"][-1]["log_likelihood"] * tokens)
    return {
        "parameters": parameters,
        "log_likelihood": total,
        "aic": 2 * parameters - 2 * total,
        "bic": math.log(tokens) * parameters - 2 * total,
    }


def describe(model: Model, top: int) -> list[Section]:
    known = facts(model)
    training = known.pop("training")
    history = training.pop("history", [])
    training.pop("log_likelihood", None)  # it stands with the criteria
    columns = list(dict.fromkeys(name for step in history for name in step))
    return [
        Section(
            "Model", ("", ""), [(name, _shown(value)) for name, value in known.items() if value]
        ),
        Section("Training", ("", ""), [(name, _shown(value)) for name, value in training.items()]),
        Section("History", columns, [[step.get(name, "") for name in columns] for step in history]),
        *model.describe(top),
    ]


def _shown(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return " ".join(str(_shown(item)) for item in value)
    if isinstance(value, float):
        return f"{value:.4g}" if abs(value) < 1000 else f"{value:,.1f}"
    return value
