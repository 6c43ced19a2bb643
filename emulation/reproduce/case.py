"""What to measure. A case with a seed is a unit: the piece of work that is stored and resumed."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

SCENARIO_FOLDER = Path(__file__).parent / "scenarios"
"""A case's scenario is a file here, or else a built-in."""

Measure = Literal[
    "admitted", "reach", "overlap", "bounds", "changes", "link_jitter", "queueing", "drift"
]
Record = Mapping[str, Any]
"""What one unit measured, as JSON holds it."""
Runs = list[Record]
"""A case's records, one a seed."""


@dataclass(frozen=True, order=True)
class Case:
    scenario: str
    overrides: tuple[str, ...]
    """As for --set."""
    algorithm: str
    measure: Measure


@dataclass(frozen=True, order=True)
class Unit:
    seed: int
    case: Case

    @property
    def overrides(self) -> tuple[str, ...]:
        """All but the algorithm, so that algorithms can share one loaded scenario."""
        return f"seed={self.seed}", *self.case.overrides

    @property
    def subject(self) -> str:
        """The arguments of `crt plan` that make the plan which this unit measures."""
        overrides = *self.overrides, f"planner.algorithm={self.case.algorithm}"
        return " --set ".join([self.case.scenario, *overrides])

    @property
    def name(self) -> str:
        digest = hashlib.sha256(self.subject.encode()).hexdigest()[:16]
        return f"{self.case.measure}-{digest}"


def iridium(measure: Measure, flows: int, algorithm: str = "crt-fast", *overrides: str) -> Case:
    return Case("iridium.toml", (f"traffic.count={flows}", *overrides), algorithm, measure)


def starlink(measure: Measure, flows: int, algorithm: str = "crt-fast", *overrides: str) -> Case:
    return Case("starlink.toml", (f"traffic.count={flows}", *overrides), algorithm, measure)
