"""Models to and from files, by kind."""

import importlib
import struct
from pathlib import Path
from typing import Any

from streamtag.core.errors import StreamtagError
from streamtag.core.files import PathLike
from streamtag.models import file
from streamtag.models.base import About, Model
from streamtag.models.stored import Stored

BUNDLED = ("en-upos", "en-ptb")  # the first is the default

# Each kind's class, imported only when a model of that kind is met.
_CLASSES = {
    "crf": "linear.model.LinearModel",
    "memm": "linear.model.LinearModel",
    "hmm": "hmm.model.Hmm",
    "baseline": "baseline.Baseline",
    "svm": "linear.model.LinearModel",
    "perceptron": "linear.model.LinearModel",
    "brill": "rules.model.RuleModel",
    "rules": "rules.model.RuleModel",
    "neural": "neural.model.NeuralModel",
}


def imported(path: str) -> Any:
    """The class at a dotted path under `streamtag.models`."""
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(f"streamtag.models.{module}"), name)


def store(model: Model) -> Stored:
    stored = model.to_stored()
    stored.header.update(model.about.to_header())
    return stored


def restore(stored: Stored) -> Model:
    about = About.from_stored(stored)
    if about.kind not in _CLASSES:
        raise StreamtagError(
            f"the model is of a kind unknown here, {about.kind!r}; upgrade streamtag"
        )
    return imported(_CLASSES[about.kind]).from_stored(about, stored)


def from_bytes(data: bytes, name: str) -> Model:
    try:
        return restore(file.unpack(data, name))
    except StreamtagError as error:
        if str(error).startswith(name):
            raise
        raise StreamtagError(f"{name}: {error}") from None
    except (
        ValueError,
        LookupError,
        TypeError,
        OSError,
        RecursionError,
        OverflowError,
        struct.error,
    ) as error:
        cause = f"missing {error}" if isinstance(error, KeyError) else str(error).partition("\n")[0]
        raise StreamtagError(
            f"{name}: the model is damaged ({cause}); copy or train it again"
        ) from None


def read_model_file(model: PathLike) -> bytes:
    """The bytes of a model, given its path or a bundled model's name."""
    path = Path(model)
    if model in BUNDLED and not path.is_file():
        path = Path(__file__).parents[1] / "bundled" / f"{model}.model"
    try:
        with path.open("rb") as stream:
            if stream.read(len(file.MAGIC)) != file.MAGIC:
                raise StreamtagError(
                    f"{model}: not a streamtag model; make one with `streamtag train`"
                )
            file.check_unpacked_size(path.stat().st_size, str(model))
            return file.MAGIC + stream.read()
    except OSError as error:
        raise StreamtagError(
            f"{model}: cannot read the model ({error.strerror}); "
            f"give a model file or one of {', '.join(BUNDLED)}"
        ) from None
