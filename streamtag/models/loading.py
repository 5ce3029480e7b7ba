"""Loads models of every kind from files or bytes, and serialises them."""

import json
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from streamtag.core.errors import StreamtagError
from streamtag.core.files import PathLike
from streamtag.core.version import VERSION
from streamtag.models import file_format
from streamtag.models.base import Model, ModelMetadata, store_model
from streamtag.models.stored_data import StoredData, require
from streamtag.models.value_model import VALUE_KIND, ValueModel

BUNDLED_MODELS = ("en-upos", "en-ptb", "en-ner", "en-entities")  # the first is the default


def restore_model(stored: StoredData) -> Model:
    """Build and validate a model of any kind from the result of `store_model`."""
    model = _restore_by_kind(ModelMetadata.from_stored(stored), stored)
    if "tokeniser" in stored.header:
        from streamtag.models.stored_tokeniser import restore_tokeniser

        model.tokeniser = restore_tokeniser(stored.get_part("tokeniser"))
    parts = [name for name in file_format.LEXICAL_PARTS if name in stored.header]
    model.lexical_parts = dict.fromkeys(parts, stored)
    return model


def _restore_by_kind(metadata: ModelMetadata, stored: StoredData) -> Model:
    """Restore a model with the class for its kind, importing only that class to start quickly."""
    kind = metadata.kind
    if kind in ("crf", "memm", "svm", "perceptron"):
        from streamtag.models.linear.model import LinearModel

        return LinearModel.from_stored(metadata, stored)
    if kind == "skip-chain":
        from streamtag.models.linear.skip_chain import SkipChainModel

        return SkipChainModel.from_stored(metadata, stored)
    if kind == "hmm":
        from streamtag.models.hmm.model import Hmm

        return Hmm.from_stored(metadata, stored)
    if kind == "baseline":
        from streamtag.models.baseline import Baseline

        return Baseline.from_stored(metadata, stored)
    if kind in ("brill", "rules"):
        from streamtag.models.rules.model import RuleModel

        return RuleModel.from_stored(metadata, stored, restore_model(stored.get_part("base")))
    if kind == "neural":
        from streamtag.models.neural.model import NeuralModel

        return NeuralModel.from_stored(metadata, stored)
    if kind == VALUE_KIND:
        model = ValueModel(deserialise_model(ValueModel.get_base_file(stored), "its base"))
        require(model.metadata.tags == metadata.tags, "tags")
        return model
    raise StreamtagError(f"the model is of a kind unknown here, {kind!r}", "upgrade streamtag")


def serialise_model(model: Model) -> bytes:
    """Return the bytes of the model's file, which are packed once and cached on the model."""
    model.file_bytes = model.file_bytes or file_format.pack_model(store_model(model))
    return model.file_bytes


def build_output_metadata(model: Model, tags: Sequence[str] = ()) -> dict[str, str]:
    """Return the key-value metadata that records which model tagged an output.

    `tags` are those that the output may hold, if the user's names add to the model's.
    """
    checksum = file_format.read_checksum(serialise_model(model)) if model.is_storable else ""
    return {
        "streamtag.model": model.metadata.kind,
        "streamtag.checksum": checksum,
        "streamtag.tags": json.dumps(tags or model.metadata.tags, ensure_ascii=False),
        "streamtag.version": VERSION,
    }


def load_model(name: PathLike) -> Model:
    """Load a model, given its path or a bundled model's name."""
    if name == "en-entities" and not Path(name).is_file():
        return ValueModel(deserialise_model(_get_bundled_path("en-ner").read_bytes(), "en-ner"))
    return deserialise_model(read_model_file(name), str(name))


def _get_bundled_path(name: PathLike) -> Path:
    return Path(__file__).parents[1] / "bundled" / f"{name}.model"


@lru_cache(maxsize=4)
def deserialise_model_cached(data: bytes) -> Model:
    """Restore a model from its file's bytes, reusing the result for recently seen bytes.

    Engines such as Dask and Spark send the same model with every task, and a worker should restore
    it only once.
    """
    return deserialise_model(data, "the pickled tagger")


def deserialise_model(data: bytes, name: str) -> Model:
    """Restore a model from its file's bytes. Any error names the file as `name`."""
    with file_format.report_damage(name):
        model = restore_model(file_format.unpack_model(data))
    model.file_bytes, model.file_name = data, name
    return model


def read_model_file(model: PathLike) -> bytes:
    """Return the bytes of a model file, given its path or a bundled model's name."""
    path = Path(model)
    if model in BUNDLED_MODELS and not path.is_file():
        path = _get_bundled_path(model)
    try:
        with path.open("rb") as stream:
            if stream.read(len(file_format.MAGIC)) != file_format.MAGIC:
                raise StreamtagError(
                    f"{model}: not a streamtag model", "make one with `streamtag train`"
                )
            file_format.check_unpacked_size(path.stat().st_size, str(model))
            return file_format.MAGIC + stream.read()
    except OSError as error:
        raise StreamtagError(
            f"{model}: cannot read the model ({error.strerror})",
            f"give a model file or one of {', '.join(BUNDLED_MODELS)}",
        ) from None
