"""Choosing where work runs: on some of the local cores, or on a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from typing import Any

from graywhale_spatial.runtime.errors import FitError, InputError
from graywhale_spatial.runtime.parallel import Threads, in_order, run_task, using

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 600
_EXPECTED_WORKERS = 8


@contextmanager
def workers(where: Any) -> Iterator[None]:
    """Run the work inside this block on `where`: a number of local threads, a Dask client, or a scheduler's address.

    The same seed gives the same result wherever it runs. A cluster's workers need this package, and no shared disk.
    """
    with ExitStack() as stack:
        if isinstance(where, int) and where >= 1:
            stack.enter_context(using(Threads(where)))
        elif isinstance(where, str) or hasattr(where, "scheduler_info"):
            client = stack.enter_context(_connect(where)) if isinstance(where, str) else where
            stack.enter_context(using(_Cluster(client)))
        else:
            raise InputError(f"give a number of threads, a Dask client or a scheduler's address, not {where!r}")
        yield


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a cluster needs the dask extra; in a clone, run: pip install ".[dask]"') from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address}. Start one with `dask scheduler`, and give the address that "
            "it prints, such as tcp://127.0.0.1:8786."
        ) from error


class _Cluster:
    """What tasks share is itself a task, so the scheduler can rebuild it, like any other, when a worker is lost."""

    def __init__(self, client: Any) -> None:
        self._client = client

    @property
    def count(self) -> int:
        """Workers may still be joining."""
        return max(sum(self._client.nthreads().values()), _EXPECTED_WORKERS)

    def map(self, function: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any]) -> Iterator[Any]:
        from cloudpickle import dumps
        from distributed import KilledWorker

        client = self._client
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError("the Dask scheduler has no workers; start some with `dask worker ADDRESS`") from None
        try:
            job = client.submit(_unpack, dumps((function, shared)), version("graywhale-spatial"), pure=False)
            yield from in_order(lambda item: client.submit(_run, job, dumps(item), pure=False), items, 3 * self.count)
        except KilledWorker as error:
            raise FitError("one task killed several of the cluster's workers in turn; give them more memory") from error
        except (CancelledError, OSError) as error:
            raise FitError(
                "the connection to the Dask scheduler was lost; check that it runs, and start again"
            ) from error


def _unpack(packed: bytes, wanted: str) -> Any:
    from cloudpickle import loads

    if (found := version("graywhale-spatial")) != wanted:
        raise InputError(f"a worker has graywhale-spatial {found}, and this process has {wanted}; install one version")
    return loads(packed)


def _run(job: tuple[Callable[[Any, Any], Any], Any], item: bytes) -> Any:
    from cloudpickle import loads

    return run_task(*job, loads(item))
