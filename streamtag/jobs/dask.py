"""An ordered, bounded map on a Dask cluster. Dask itself repeats the tasks of a lost worker."""

import logging
import pickle
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from streamtag.core.errors import StreamtagError, missing_extra

_CONNECT_SECONDS = 20
ClusterMap = Callable[[Callable[[Any, Any], Any], Iterable[Any], Any], Iterator[Any]]


@contextmanager
def cluster_map(address: str) -> Iterator[ClusterMap]:
    """Gives `map(function, items, shared)`, which yields `function(shared, item)` in order.

    `function` is a top-level function. `shared` goes to each worker once.
    """
    try:
        import distributed
    except ImportError:
        raise missing_extra("dask", "--scheduler") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise StreamtagError(
            f"{address}: no Dask scheduler answers; start one, and give its address as tcp://HOST:PORT"
        ) from None

    def ordered_map(
        function: Callable[[Any, Any], Any], items: Iterable[Any], shared: Any
    ) -> Iterator[Any]:
        # A task, unlike scattered data, survives the loss of every worker that holds its result.
        common = client.submit(pickle.loads, pickle.dumps(shared), pure=False)
        remaining, pending = iter(items), deque[Any]()
        if not client.nthreads():
            logging.getLogger("streamtag").info("waiting for workers to join %s", address)
        while True:
            room = 2 * sum(client.nthreads().values()) + 1 - len(pending)
            for item in islice(remaining, max(room, 0)):
                pending.append(
                    client.submit(_call, function, common, pickle.dumps(item), pure=False)
                )
            if not pending:
                return
            result = pending.popleft().result()
            if isinstance(result, StreamtagError):
                raise result
            yield result

    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        try:
            yield ordered_map
        except (distributed.KilledWorker, distributed.client.FutureCancelledError) as error:
            raise StreamtagError(
                f"{address}: the cluster failed ({type(error).__name__}); "
                "check its logs, then run again"
            ) from None


def _call(function: Callable[[Any, Any], Any], shared: Any, item: bytes) -> Any:
    """Items travel as bytes, or Dask would look for tasks inside their tuples and lists."""
    try:
        return function(shared, pickle.loads(item))
    except StreamtagError as error:
        return error  # bad data is the user's news, not a worker's fault to log
