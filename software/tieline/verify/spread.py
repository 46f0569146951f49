"""Spreads batches of work over cores or a cluster."""

import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from tieline_gateware.errors import Unavailable
from tieline_sim.simulation import usable_cores

from .journal import sources_digest

_CONNECT_TIMEOUT_S = 5

_Batch = TypeVar("_Batch")
_Done = TypeVar("_Done")


def is_serial(batches: Sequence[object], jobs: int | None, scheduler: str | None) -> bool:
    """Whether these batches would run in this very process."""
    return not scheduler and min(jobs or usable_cores(), len(batches)) <= 1


def spread(
    work: Callable[[_Batch], _Done],
    batches: Sequence[_Batch],
    jobs: int | None,
    scheduler: str | None,
) -> Iterator[_Done]:
    """What `work` makes of each batch, in the order in which they finish."""
    if is_serial(batches, jobs, scheduler):
        yield from map(work, batches)
    elif scheduler:
        yield from _on_cluster(work, batches, scheduler) if batches else ()
    else:
        workers = min(jobs or usable_cores(), len(batches))
        leave_ctrl_c_to_us = signal.signal, (signal.SIGINT, signal.SIG_IGN)
        with multiprocessing.get_context("spawn").Pool(workers, *leave_ctrl_c_to_us) as pool:
            yield from pool.imap_unordered(work, batches)


def _on_cluster(
    work: Callable[[_Batch], _Done], batches: Sequence[_Batch], scheduler: str
) -> Iterator[_Done]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise Unavailable("--scheduler needs Dask: install Tieline with its [dask] extra") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise Unavailable(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=2 * _CONNECT_TIMEOUT_S)
        except TimeoutError:
            raise Unavailable(f"the Dask scheduler at {scheduler} has no workers") from None
        if set(client.run(sources_digest).values()) != {sources_digest()}:
            raise Unavailable("the Dask workers must have this same version of Tieline installed")
        futures = (client.submit(work, batch, pure=False) for batch in batches)
        for future in as_completed(futures, loop=client.loop):
            yield future.result()
