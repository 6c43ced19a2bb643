"""Measuring units in several processes."""

import multiprocessing
import os
import signal
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from pathlib import Path

from emulation.reproduce.case import Record, Unit
from proto.errors import RunError

DEFAULT_MAX_JOBS = 4
"""The largest unit takes about a gigabyte."""

Measured = tuple[Unit, Record, float]
"""With the processor seconds that it took."""


def measure_all(
    units: Iterable[Unit], scratch: Path, jobs: int | None, keep: Callable[[Measured], None]
) -> None:
    """Call `keep` as each unit finishes. Units of one plan go to one process, which plans once."""
    batches = defaultdict(list)
    for unit in units:
        batches[unit.subject].append(unit)
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    jobs = jobs or min(os.cpu_count() or 1, DEFAULT_MAX_JOBS)
    with ProcessPoolExecutor(jobs, context, _start, (lifeline,)) as pool, lifeline, held_end:
        try:
            # Workers inherit the mask, so Ctrl-C cannot reach one even while it starts.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            try:
                futures = [pool.submit(_measure, batch, scratch) for batch in batches.values()]
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            for future in as_completed(futures):
                for measured in future.result():
                    keep(measured)
        except BrokenProcessPool:
            raise RunError(
                "a measuring process died, perhaps for want of memory. Finished units are kept: "
                "run again with --jobs 1."
            ) from None
        pool.shutdown()


def _start(lifeline: Connection) -> None:
    """A worker ends as soon as the other end of `lifeline` closes, in mid-unit if need be."""

    def wait() -> None:
        lifeline.poll(None)
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def _measure(units: Sequence[Unit], scratch: Path) -> list[Measured]:
    # Only workers import the planner.
    from emulation.reproduce.measure import measure

    return list(measure(units, scratch))
