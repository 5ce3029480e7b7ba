"""The facts and tables that `streamtag inspect` shows about a model and its training."""

import math
from typing import Any

from streamtag.models import file_format
from streamtag.models.base import Model, ReportSection
from streamtag.models.hmm.model import Hmm
from streamtag.models.hmm.to_tables import count_free_parameters
from streamtag.models.lexical_parts import restore_lexical_part
from streamtag.models.loading import serialise_model


def collect_model_facts(model: Model) -> dict[str, Any]:
    """Return a model's metadata, checksum and size as a dict that can be written as JSON."""
    stored = {
        "checksum": file_format.read_checksum(serialise_model(model)),
        "bytes": len(serialise_model(model)),
    }
    return (
        model.metadata.to_header()
        | {"order": model.chain.order, "columns": list(model.required_columns)}
        | {"tokeniser": model.tokeniser.describe() if model.tokeniser else "the English rules"}
        | {name: name in model.lexical_parts for name in file_format.LEXICAL_PARTS}
        | stored
        | (_compute_information_criteria(model) if isinstance(model, Hmm) else {})
    )


def _compute_information_criteria(model: Hmm) -> dict[str, float]:
    """Return an HMM's number of free parameters, and for an induced one its AIC and BIC.

    Those need the log likelihood of the training text, which only induction records.
    """
    parameters, training = count_free_parameters(model), model.metadata.training
    if training.get("method") != "Baum–Welch":
        return {"parameters": parameters}
    tokens = training["tokens"]
    # Older files hold only the log likelihood from the start of the last iteration.
    total = training.get("log_likelihood", training["history"][-1]["log_likelihood"] * tokens)
    return {
        "parameters": parameters,
        "log_likelihood": total,
        "aic": 2 * parameters - 2 * total,
        "bic": math.log(tokens) * parameters - 2 * total,
    }


def describe_model(model: Model, top: int) -> list[ReportSection]:
    """Return tables of a model's facts, training settings, history and `top` parameters."""
    facts = collect_model_facts(model)
    training = facts.pop("training")
    history = training.pop("history", [])
    training.pop("log_likelihood", None)  # it is shown beside AIC and BIC
    fact_rows = [(name, _format_value(value)) for name, value in facts.items() if value]
    training_rows = [(name, _format_value(value)) for name, value in training.items()]
    columns = list(dict.fromkeys(name for step in history for name in step))
    history_rows = [[step.get(name, "") for name in columns] for step in history]
    parts = [restore_lexical_part(model, name) for name in model.lexical_parts]
    return [
        ReportSection("Model", ("", ""), fact_rows),
        ReportSection("Training", ("", ""), training_rows),
        ReportSection("History", columns, history_rows),
        *model.describe(top),
        *(section for part in parts for section in part.describe(top)),
    ]


def _format_value(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return " ".join(str(_format_value(item)) for item in value)
    if isinstance(value, float):
        return f"{value:.4g}" if abs(value) < 1000 else f"{value:,.1f}"
    return value
