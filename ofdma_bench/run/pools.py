"""Where work runs: here, in local processes, or on a Dask cluster."""

import contextlib
import functools
import signal
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from multiprocessing import resource_tracker
from typing import Any, NamedTuple

from ofdma_env.api.basics import InputError, describe

CONNECT_SECONDS = 15.0


class Call(NamedTuple):
    """`lost` stands for the answer if the call keeps killing a cluster's workers. With None, the run stops."""

    tag: Any
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    lost: Any = None


# From calls to their tags and answers, in any order.
Pool = Callable[[Iterable[Call]], Iterator[tuple[Any, Any]]]


def serial(calls: Iterable[Call]) -> Iterator[tuple[Any, Any]]:
    return map(_answer, calls)


@contextlib.contextmanager
def open_pool(jobs: int = 1, scheduler: str | None = None) -> Iterator[Pool]:
    if jobs < 1 and jobs != -1:
        raise InputError(f"--jobs must be at least 1, or -1 for every CPU, got {jobs}")
    if scheduler is None:
        yield serial if jobs == 1 else functools.partial(_local, jobs)
        return
    if jobs != 1:
        raise InputError("give --jobs or --scheduler, not both: a cluster has its own workers")
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. In your clone of ofdma-env, run: pip install ".[cluster]"') from None
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler!r}: {describe(error)}") from None
    with client:
        yield functools.partial(_cluster, client)


def _answer(call: Call) -> tuple[Any, Any]:
    return call.tag, call.function(*call.arguments)


def _local(jobs: int, calls: Iterable[Call]) -> Iterator[tuple[Any, Any]]:
    import joblib

    # joblib replaces a worker whose memory has grown, as it does when torch loads. No work is lost.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning)
    warnings.filterwarnings("ignore", r"\d+ tasks (have been|which were)", UserWarning)  # dropped after Ctrl-C
    try:
        with (
            joblib.parallel_config(backend="loky", inner_max_num_threads=1),
            joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1) as parallel,
        ):
            with _deaf_children():
                answers = parallel(joblib.delayed(_answer)(call) for call in calls)
            yield from answers
    except BrokenExecutor as error:
        raise InputError(
            "a worker process died, from a crash in a policy or for lack of memory. With --out, the same command "
            "goes on from here"
        ) from error


@contextlib.contextmanager
def _deaf_children() -> Iterator[None]:
    """A terminal sends Ctrl-C to the workers too. Those started in here never hear it, and this process ends them."""
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    resource_tracker.ensure_running()  # its start would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _cluster(client: Any, calls: Iterable[Call]) -> Iterator[tuple[Any, Any]]:
    """Dask gives a dead worker's calls to another."""
    from distributed import KilledWorker, as_completed

    waiting = {client.submit(functools.partial(_answer, c), pure=False): c for c in calls}
    for future in as_completed(list(waiting), loop=client.loop):
        call = waiting.pop(future)
        try:
            _, answer = future.result()
        except KilledWorker as error:
            if call.lost is None:
                raise InputError("the cluster's workers keep dying, most likely for lack of memory") from error
            answer = call.lost
        except CancelledError as error:
            raise InputError("the Dask scheduler is gone. With --out, the same command goes on from here") from error
        future.release()
        yield call.tag, answer
