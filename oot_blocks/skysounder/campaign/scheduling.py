"""Run one function over many items: here, in a pool of processes, or on a Dask cluster."""

import logging
import multiprocessing
import os
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from skysounder.campaign.cache import code_digest
from skysounder.errors import InputError, MissingDependencyError

Item = TypeVar("Item")
Value = TypeVar("Value")

CLUSTER_TIMEOUT_S = 15.0
_POLL_S = 0.25

_log = logging.getLogger(__name__)


def run_locally(
    work: Callable[[Item], Value], items: Sequence[Item], jobs: int
) -> Iterator[tuple[int, Value | Exception]]:
    """Yield each item's index with its value or its error, as they finish."""
    if min(jobs, len(items)) <= 1:
        for index, item in enumerate(items):
            try:
                outcome: Value | Exception = work(item)
            except Exception as error:  # noqa: BLE001 - one item must not lose the others
                outcome = error
            yield index, outcome
        return
    interrupted = []
    for index, outcome in _run_in_pool(work, items, jobs):
        if isinstance(outcome, BrokenProcessPool):
            interrupted.append(index)
        else:
            yield index, outcome
    # A process that dies takes the whole pool along. Alone, only the item that killed it fails again.
    for index in interrupted:
        for _, outcome in _run_in_pool(work, [items[index]], 1):
            yield index, outcome


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends a worker without a traceback
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A parent that is killed cannot stop its pool, whose workers would wait for it for ever."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run_in_pool(
    work: Callable[[Item], Value], items: Sequence[Item], jobs: int
) -> Iterator[tuple[int, Any]]:
    pool = ProcessPoolExecutor(
        min(jobs, len(items)),
        multiprocessing.get_context("spawn"),  # a fork would copy the locks of the caller's threads
        initializer=_start_worker,
    )
    try:
        futures = {}
        for index, item in enumerate(items):
            try:
                futures[pool.submit(work, item)] = index
            except BrokenProcessPool as error:
                yield index, error
        for future in as_completed(futures):
            yield futures[future], future.exception() or future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def run_on_cluster(
    work: Callable[[Item], Value], items: Sequence[Item], address: str
) -> Iterator[tuple[int, Value | Exception]]:
    """As ``run_locally``, on the workers of the Dask scheduler at ``address``."""
    try:
        import distributed
    except ImportError:
        raise MissingDependencyError("a cluster needs Dask; install the extra 'cluster'") from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("the scheduler's address is empty; give one such as tcp://127.0.0.1:8786")
    try:
        client = distributed.Client(address, timeout=CLUSTER_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"{address}: no Dask scheduler answers ({error}); check the address that 'dask scheduler' printed"
        ) from None
    with client:
        _check_workers(client, address)
        futures = {client.submit(work, item, pure=False): index for index, item in enumerate(items)}
        for future in _as_completed(client, list(futures), address):
            try:
                outcome = future.result()
            except Exception as error:  # noqa: BLE001 - a lost worker must not lose the other items
                outcome = error
            yield futures[future], outcome


def _await_workers(client: Any, address: str) -> None:
    """Return once the cluster has a worker. Dask itself would wait for one for ever, without a word."""
    if client.nthreads():
        return
    _log.warning("%s: the scheduler has no workers; waiting %g s for one", address, CLUSTER_TIMEOUT_S)
    deadline_s = time.monotonic() + CLUSTER_TIMEOUT_S
    while not client.nthreads():
        if time.monotonic() > deadline_s:
            raise InputError(f"{address}: the scheduler has no workers; start 'dask worker {address}'")
        time.sleep(_POLL_S)


def _as_completed(client: Any, futures: list[Any], address: str) -> Iterator[Any]:
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(done.put)
    for _ in futures:
        while True:
            try:
                finished = done.get(timeout=_POLL_S)
            except queue.Empty:
                _await_workers(client, address)
            else:
                break
        yield finished


def _check_workers(client: Any, address: str) -> None:
    _await_workers(client, address)
    for worker, digest in client.run(code_digest, on_error="return").items():
        if digest != code_digest():
            raise InputError(
                f"{address}: worker {worker} lacks this version of SkySounder; install it on every worker"
            )
