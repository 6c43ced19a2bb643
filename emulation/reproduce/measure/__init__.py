"""Taking the measurement that a unit names."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from time import process_time

from emulation.reproduce.case import Measure, Record, Unit
from emulation.reproduce.measure import planned, replay, simulated
from emulation.reproduce.measure.subject import Subject, load_for

MEASURES: dict[Measure, Callable[[Subject], Record]] = {
    "admitted": planned.admitted,
    "reach": planned.reach,
    "overlap": planned.overlap,
    "bounds": planned.bounds,
    "changes": planned.changes,
    "link_jitter": replay.link_jitter,
    "queueing": simulated.queueing,
    "drift": simulated.drift,
}


def measure(units: Sequence[Unit], scratch: Path) -> Iterator[tuple[Unit, Record, float]]:
    """Each of `units`, which share a subject, with its record and the processor seconds it took."""
    began_s = process_time()
    subject = Subject(load_for(units[0]), scratch)
    for unit in units:
        record = MEASURES[unit.case.measure](subject)
        yield unit, record, process_time() - began_s
        began_s = process_time()
