"""Running a fleet's backtests in this process, on the local cores, or on a Dask cluster."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

from edgeagent.core.errors import UserError
from edgeagent.tools.backtest.fleet import BacktestTask, ConsumerResult, backtest_consumer

Results = Iterator[tuple[Path, ConsumerResult]]  # in the order in which they finish

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
_DIED = ConsumerResult(fault="its process died, perhaps for lack of memory")


def run_all(
    paths: Sequence[Path],
    task: BacktestTask,
    jobs: int | None,
    scheduler: str | None,
    on_consumer: Callable[[], None],
) -> dict[Path, ConsumerResult]:
    """Each consumer's result, in the order of `paths`. With a `scheduler`, the work runs on its cluster."""
    results = run_on_cluster(paths, task, scheduler) if scheduler else run_locally(paths, task, jobs)
    found = {}
    for path, consumer in results:
        found[path] = consumer
        on_consumer()
    return {path: found[path] for path in paths}


def run_locally(paths: Sequence[Path], task: BacktestTask, jobs: int | None) -> Results:
    """Each consumer's result as it finishes, from `jobs` processes or one for each core."""
    jobs = min(len(paths), jobs or len(os.sched_getaffinity(0)))
    if jobs == 1:
        yield from ((path, backtest_consumer(path, task)) for path in paths)
        return
    left = dict.fromkeys(paths)
    while left:
        for path, consumer in _pooled(list(left), task, jobs):
            del left[path]
            yield path, consumer
        # A process that dies breaks the pool. Each file that may have been running is run again alone,
        # to find which one killed it.
        for path in list(left)[: jobs + 1]:
            del left[path]
            yield path, dict(_pooled([path], task, 1)).get(path, _DIED)


def _pooled(paths: Sequence[Path], task: BacktestTask, jobs: int) -> Results:
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
    try:
        futures = {pool.submit(backtest_consumer, path, task): path for path in paths}
        yield from ((futures[done], done.result()) for done in as_completed(futures) if not done.exception())
    except BrokenProcessPool:
        return
    finally:
        pool.shutdown(cancel_futures=True)


def run_on_cluster(paths: Sequence[Path], task: BacktestTask, address: str) -> Results:
    """Each consumer's result as it finishes. The workers read the files, under the same absolute paths."""
    try:
        import distributed
    except ImportError:
        raise UserError('--scheduler needs Dask. Install it with: pip install "edgeagent[fleet]"') from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TypeError) as error:
        raise UserError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise UserError(f"The Dask scheduler at {address} has no workers.") from None
        futures = {
            client.submit(backtest_consumer, path.absolute(), task, pure=False): path for path in paths
        }
        for done in distributed.as_completed(futures, loop=client.loop):  # type: ignore[no-untyped-call]
            try:
                consumer = done.result()
            except Exception as error:  # a dead worker, or one without edgeagent
                consumer = ConsumerResult(fault=f"failed on the cluster with {type(error).__name__}: {error}")
            yield futures[done], consumer
