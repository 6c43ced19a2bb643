"""The share of flows admitted on Starlink, up to 10,000."""

from collections.abc import Mapping

from emulation.reproduce.case import Case, Runs, starlink
from emulation.reproduce.findings import (
    NAMES,
    Basis,
    Findings,
    Panel,
    Series,
    admitted_percent,
    percent_row,
)

TITLE = "Scale"
LOADS = (1000, 2000, 4000, 7000, 10_000)
PAPER_PERCENT: dict[float, float] = {1000: 98.2, 10_000: 66.7}


def cases(quick: bool) -> dict[float, Case]:
    return {flows: starlink("admitted", flows) for flows in (LOADS[:2] if quick else LOADS)}


def findings(results: Mapping[float, Runs]) -> Findings:
    ours: Series = {flows: admitted_percent(runs) for flows, runs in results.items()}
    labels = "Flows offered", "Flows admitted (%)"
    reason = (
        "The paper gives no phasing between planes. With ours, F = 1, shortest paths crowd onto "
        "the short cross-plane links at high latitude: see the unstated settings."
    )
    return Findings(
        "CRT-Fast on Starlink, with the paper's deadline formula.",
        [
            Panel(
                "Starlink",
                Basis.PLANNED,
                *labels,
                {NAMES["crt-fast"]: ours},
                reference=PAPER_PERCENT,
            )
        ],
        [
            percent_row(f"{flows:,} flows", percent, ours[flows], reason)
            for flows, percent in PAPER_PERCENT.items()
            if flows in ours
        ],
    )
