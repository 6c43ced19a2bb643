"""How many distinct sources share a link."""

from collections.abc import Mapping
from statistics import fmean

from emulation.reproduce.case import Case, Record, Runs, iridium, starlink
from emulation.reproduce.findings import (
    NAMES,
    NOT_GIVEN,
    Basis,
    Findings,
    Panel,
    Row,
    Series,
    by_name,
    spread,
)

TITLE = "Overlap degree"
LIGHT, BUSY, STARLINK = ("Iridium", 25), ("Iridium", 200), ("Starlink", 1000)
PLOTTED_IN_PAPER = ("crt-fast", "lag", "spf")
PAPER_ALONE_PERCENT = 85
PAPER_LARGEST = {"crt-fast": 3, "lag": 4, "spf": 5}

Load = tuple[str, int]


def cases(quick: bool) -> dict[tuple[Load, str], Case]:
    return {
        (load, name): iridium("overlap", load[1], name) for load in (LIGHT, BUSY) for name in NAMES
    } | {
        (STARLINK, name): starlink("overlap", STARLINK[1], name)
        for name in (PLOTTED_IN_PAPER if quick else NAMES)
    }


def percent_up_to(run: Record, degree: int) -> float:
    """Of the links in use."""
    return float(100 * sum(run["links"][: degree + 1]) / sum(run["links"]))


def _largest(runs: Runs) -> list[int]:
    return [len(run["links"]) - 1 for run in runs]


def findings(results: Mapping[tuple[Load, str], Runs]) -> Findings:
    panels, rows = [], []
    for load in (LIGHT, BUSY, STARLINK):
        own = {name: runs for (at, name), runs in results.items() if at == load}
        place = f"{load[0]}, {load[1]:,} flows"
        degrees = range(1, max(2, *(max(_largest(runs)) for runs in own.values())) + 1)
        series: dict[str, Series] = {
            NAMES[name]: {n: [percent_up_to(run, n) for run in runs] for n in degrees}
            for name, runs in own.items()
        }
        label = "Links in use, cumulative (%)"
        panels.append(Panel(place, Basis.PLANNED, "Overlap degree", label, series, "steps"))
        rows += _rows(place, own, in_paper=load != STARLINK)
    return Findings(
        "Each directed link that carries a flow counts once a slot. The paper gives no load: we "
        "show a light and a busier one on Iridium, and its smallest on Starlink. Each algorithm "
        "is judged on the flows that it admits.",
        panels,
        rows,
    )


def _rows(place: str, runs: Mapping[str, Runs], *, in_paper: bool) -> list[Row]:
    alone = [percent_up_to(run, 1) for run in runs["crt-fast"]]
    largest = {name: _largest(runs[name]) for name in PLOTTED_IN_PAPER}
    if not in_paper:
        return [Row(f"Largest degree, {place}", NOT_GIVEN, by_name(largest), Basis.PLANNED)]
    return [
        Row(
            f"CRT-Fast's links at degree 1, {place}",
            f"over {PAPER_ALONE_PERCENT}%",
            spread(alone, "%"),
            Basis.PLANNED,
            fmean(alone) > PAPER_ALONE_PERCENT,
            "The paper's load is unknown, and must be very light; or it counts idle links too.",
        ),
        Row(
            f"Largest degree, {place}",
            by_name({name: [degree] for name, degree in PAPER_LARGEST.items()}, digits=0),
            by_name(largest),
            Basis.PLANNED,
            all(abs(fmean(largest[name]) - n) <= 0.5 for name, n in PAPER_LARGEST.items()),
            "It grows with the load, which the paper does not give.",
        ),
    ]
