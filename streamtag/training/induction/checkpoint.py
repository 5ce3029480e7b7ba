"""All that an induction needs to go on after an iteration, and its file."""

import json
import zipfile
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamtag.core.errors import StreamtagError
from streamtag.core.files import PathLike, replacing
from streamtag.training.induction.expectation import Tables

_VERSION = 1


@dataclass
class Attempt:
    """The work from one start."""

    restart: int = 0
    counts: Tables | None = None  # expected counts; once it has stopped, with the prior's added
    history: list[dict[str, float]] = field(default_factory=list)
    stopped: str | None = None  # the reason
    score: float = 0.0  # what attempts are compared by
    weight: float = 0.0  # of the prior


class Checkpoint:
    def __init__(self, path: PathLike, fingerprint: dict[str, Any]) -> None:
        """`fingerprint` is JSON: what must be the same to go on, by the name that users know."""
        self._path, self._fingerprint = path, fingerprint

    def save(self, attempts: list[Attempt]) -> None:
        notes = [vars(attempt) | {"counts": None} for attempt in attempts]
        header = {"version": _VERSION, "fingerprint": self._fingerprint, "attempts": notes}
        arrays = [array for attempt in attempts for array in attempt.counts or ()]
        with replacing(self._path) as partial, partial.open("wb") as stream:
            np.savez(stream, np.frombuffer(json.dumps(header).encode(), np.uint8), *arrays)

    def load(self, shape: tuple[int, int]) -> list[Attempt]:
        """`shape` is that of the emissions."""
        try:
            with np.load(self._path, allow_pickle=False) as stored:
                text, *arrays = stored.values()
            header = json.loads(text.tobytes())
            self._check(header)
            attempts = [Attempt(**note) for note in header["attempts"]]
            expected = [(shape[1] + 1,) * 2, shape] * len(attempts)
            if not attempts or [array.shape for array in arrays] != expected:
                raise ValueError("wrong shapes")
        except StreamtagError:
            raise
        except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile):
            raise self._refusal("is damaged; delete it to start again") from None
        for index, attempt in enumerate(attempts):
            attempt.counts = Tables(*arrays[2 * index : 2 * index + 2])
        return attempts

    def _check(self, header: dict[str, Any]) -> None:
        if header["version"] != _VERSION:
            raise self._refusal("is from another version of streamtag; delete it to start again")
        for name, value in self._fingerprint.items():
            if header["fingerprint"][name] != value:
                raise self._refusal(
                    f"was made with other data or options ({name} differs); "
                    "repeat the first command, or delete it to start again"
                )

    def _refusal(self, reason: str) -> StreamtagError:
        return StreamtagError(f"{self._path}: the checkpoint {reason}")
