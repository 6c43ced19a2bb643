"""Collision-induced jitter: the paper's bound, and the queueing that frames really meet."""

from collections.abc import Mapping
from statistics import fmean, median, pstdev

from emulation.reproduce.case import Case, Measure, Runs, iridium, starlink
from emulation.reproduce.experiments.overlap import BUSY, PLOTTED_IN_PAPER, STARLINK, Load
from emulation.reproduce.findings import (
    NAMES,
    NOT_GIVEN,
    PAPER_ALGORITHMS,
    Basis,
    Findings,
    Panel,
    Row,
    Series,
    by_name,
    pooled,
    spread,
)
from proto.units import MS

TITLE = "Collision-induced jitter"
_VIEWS: dict[Measure, tuple[str, Basis, str]] = {
    "bounds": ("bound_ns", Basis.BOUND, "A flow's jitter bound (ms)"),
    "queueing": ("queue_ns", Basis.SIMULATED, "A flow's longest queueing (ms)"),
}

Key = tuple[Measure, Load, str]


def cases(quick: bool) -> dict[Key, Case]:
    on_starlink: dict[Measure, tuple[str, ...]] = {
        "bounds": PLOTTED_IN_PAPER if quick else PAPER_ALGORITHMS,
        "queueing": PLOTTED_IN_PAPER[:1] if quick else PLOTTED_IN_PAPER,
    }
    chosen = {}
    for measure, names in on_starlink.items():
        chosen |= {(measure, BUSY, name): iridium(measure, BUSY[1], name) for name in NAMES}
        chosen |= {(measure, STARLINK, n): starlink(measure, STARLINK[1], n) for n in names}
    return chosen


def findings(results: Mapping[Key, Runs]) -> Findings:
    panels, rows = [], []
    for measure, (key, basis, label) in _VIEWS.items():
        for load in (BUSY, STARLINK):
            own = {k[2]: runs for k, runs in results.items() if k[:2] == (measure, load)}
            series: dict[str, Series] = {
                NAMES[name]: {load[1]: pooled(runs, key, MS)} for name, runs in own.items()
            }
            panels.append(Panel(load[0], basis, "Flows", label, series, "boxes"))
            rows += (_bound_rows if measure == "bounds" else _queueing_rows)(load[0], own)
    return Findings(
        f"{BUSY[1]} flows on Iridium and {STARLINK[1]:,} on Starlink; the paper gives no load. The "
        "bound is the paper's sum of (n - 1)·C along a path, in the flow's worst slot. Queueing is "
        "simulated for the first 0.4 s of the same plan, with random phases, so it is a sample and "
        "not a worst case. Boxes hold every seed's flows, with whiskers to the extremes.",
        panels,
        rows,
    )


def _bound_rows(place: str, runs: Mapping[str, Runs]) -> list[Row]:
    rows = []
    for quantity, statistic in (("Median", median), ("Standard deviation", pstdev)):
        ms = {n: [statistic(run["bound_ns"]) / MS for run in runs[n]] for n in PLOTTED_IN_PAPER}
        rows.append(
            Row(
                f"{quantity} of the bound, {place}",
                "CRT-Fast lowest",
                by_name(ms, " ms", 2),
                Basis.BOUND,
                min(ms, key=lambda name: fmean(ms[name])) == "crt-fast",
                "Each algorithm is judged on the flows that it admits, and more flows collide "
                "more. Ours is each flow's worst slot; LAG picks its paths by overlap itself.",
            )
        )
    if "strict" in runs:
        worst_ms = max(pooled(runs["strict"], "bound_ns", MS))
        quantity = f"Strict's largest bound, {place}"
        rows.append(Row(quantity, "0", f"{worst_ms:g} ms", Basis.BOUND, not worst_ms))
    return rows


def _queueing_rows(place: str, runs: Mapping[str, Runs]) -> list[Row]:
    medians_ms = {
        name: [median(run["queue_ns"]) / MS for run in runs[name]]
        for name in PLOTTED_IN_PAPER
        if name in runs
    }
    over = [
        sum(wait > bound for wait, bound in zip(run["queue_ns"], run["bound_ns"], strict=True))
        for run in runs["crt-fast"]
    ]
    admitted = spread([len(run["queue_ns"]) for run in runs["crt-fast"]], digits=0)
    return [
        Row(f"Median queueing, {place}", NOT_GIVEN, by_name(medians_ms, " ms", 2), Basis.SIMULATED),
        Row(
            f"CRT-Fast's flows that queue beyond their bound, {place}",
            "none",
            f"{spread(over)} of {admitted}",
            Basis.SIMULATED,
            not any(over),
            "The bound counts sources, but one source can put several frames on a link at once. "
            "The `safe` bound counts them all.",
        ),
    ]
