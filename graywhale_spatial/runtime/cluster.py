"""Choosing where work runs: on some of the local cores, or on a Dask cluster."""

import platform
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from pkgutil import resolve_name
from typing import Any

from graywhale_spatial.runtime.errors import FitError, InputError
from graywhale_spatial.runtime.fingerprint import code_fingerprint
from graywhale_spatial.runtime.parallel import Threads, in_order, run_task, using
from graywhale_spatial.runtime.plugins import late_imports, packed, require_same_sources

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 600
_EXPECTED_WORKERS = 8
_INSTALL = "install the same code and libraries there as here, and start it again"


@contextmanager
def workers(where: Any) -> Iterator[None]:
    """Choose where the work inside this block runs. The same seed gives the same result wherever that is.

    Parameters
    ----------
    where : int, str or distributed.Client
        A number of local threads, a Dask scheduler's address, or a Dask client. A cluster's scheduler needs this
        package. Its workers need the very same code and numerical libraries as this process, and no shared disk.

    Returns
    -------
    context manager

    Examples
    --------
    >>> with gw.workers(1):
    ...     future = gw.project(fit, 5, years=10)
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
    """The executor for Dask. What tasks share is itself a task, so the scheduler can rebuild it if a worker is lost."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._is_checked = False

    def map(self, function: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any]) -> Iterator[Any]:
        from distributed import KilledWorker

        client = self._client
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError("the Dask scheduler has no workers; start some with `dask worker ADDRESS`") from None
        try:
            self._require_package()
            wanted = code_fingerprint()
            threads = max(sum(client.nthreads().values()), _EXPECTED_WORKERS)  # Workers may still be joining.
            job = client.submit(_unpack, packed((function, shared)), wanted, late_imports(), pure=False)
            yield from in_order(
                lambda item: client.submit(_run, job, packed(item), wanted, pure=False), items, 3 * threads
            )
        except KilledWorker as error:
            raise FitError("one task killed several of the cluster's workers in turn; give them more memory") from error
        except (CancelledError, OSError) as error:
            raise FitError(
                "the connection to the Dask scheduler was lost; check that it runs, and start again"
            ) from error

    def _require_package(self) -> None:
        """Refuse a cluster that lacks the package. It could not read our tasks, so the standard library asks."""
        if self._is_checked:
            return
        try:
            self._client.run_on_scheduler(resolve_name, f"{__name__}:__name__")
        except (ImportError, AttributeError) as error:
            raise InputError(f"the Dask scheduler cannot import graywhale-spatial ({error}); {_INSTALL}") from None
        except ValueError:  # A scheduler may be set to run no functions.
            pass
        answers = self._client.run(resolve_name, f"{code_fingerprint.__module__}:__name__", on_error="return")
        for address, answer in answers.items():
            if isinstance(answer, ImportError | AttributeError):
                raise InputError(f"the worker {address} lacks this version of graywhale-spatial ({answer}); {_INSTALL}")
        self._is_checked = True


def _require_same_code(wanted: dict[str, str]) -> None:
    """Refuse a worker with other code. Every task checks, since a worker may join at any time."""
    if (found := code_fingerprint()) != wanted:
        apart = [f"{name} {found.get(name)}, not {each}" for name, each in wanted.items() if found.get(name) != each]
        raise InputError(f"a worker on {platform.node()} has {'; '.join(apart)}, so its numbers may differ; {_INSTALL}")


def _unpack(work: bytes, wanted: dict[str, str], imported_late: dict[str, str]) -> Any:
    from cloudpickle import loads

    _require_same_code(wanted)
    require_same_sources(imported_late)
    return loads(work)


def _run(job: tuple[Callable[[Any, Any], Any], Any], item: bytes, wanted: dict[str, str]) -> Any:
    from cloudpickle import loads

    _require_same_code(wanted)
    try:
        return run_task(*job, loads(item))
    except OSError as error:  # It must not pass for a lost connection.
        raise FitError(f"a task failed on the worker {platform.node()}: {type(error).__name__}: {error}") from error
