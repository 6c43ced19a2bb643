"""The share of 1,000 flows admitted, when all have the same deadline."""

from collections import defaultdict
from collections.abc import Mapping

from emulation.reproduce.case import Case, Runs, iridium, starlink
from emulation.reproduce.findings import (
    CEILING,
    NAMES,
    Basis,
    Findings,
    Panel,
    Values,
    admitted_percent,
    percent_row,
    spread,
)

TITLE = "Admission against the deadline"
FLOWS = 1000
IRIDIUM_MS = (32, 48, 64, 96, 128, 192, 320, 512)
STARLINK_MS = (32, 64, 128, 192, 320, 512, 576)
PAPER_PERCENT: dict[str, dict[float, float]] = {
    "Iridium": {32: 32.4, 128: 98.0, 320: 100},
    "Starlink": {320: 63.8, 512: 98.3, 576: 100},
}

Key = tuple[str, str, int]


def cases(quick: bool) -> dict[Key, Case]:
    chosen = {}
    for ms in IRIDIUM_MS:
        deadline = f"traffic.deadline_ms={ms}"
        chosen["Iridium", NAMES["crt-fast"], ms] = iridium("admitted", FLOWS, "crt-fast", deadline)
        chosen["Iridium", CEILING, ms] = iridium("reach", FLOWS, "crt-fast", deadline)
    for ms in (128, 320, 512) if quick else STARLINK_MS:
        case = starlink("admitted", FLOWS, "crt-fast", f"traffic.deadline_ms={ms}")
        chosen["Starlink", NAMES["crt-fast"], ms] = case
    return chosen


def findings(results: Mapping[Key, Runs]) -> Findings:
    panels, rows = [], []
    for place, paper in PAPER_PERCENT.items():
        series: defaultdict[str, dict[float | str, Values]] = defaultdict(dict)
        for (at, name, deadline_ms), runs in results.items():
            if at == place:
                series[name][deadline_ms] = admitted_percent(runs)
        labels = "Deadline (ms)", "Flows admitted (%)"
        panels.append(Panel(place, Basis.PLANNED, *labels, series, log="x", reference=paper))
        ours = series[NAMES["crt-fast"]]
        rows += [
            percent_row(f"{place}, {ms} ms", percent, ours[ms], _reason(series, ms))
            for ms, percent in paper.items()
            if ms in ours
        ]
    return Findings(
        f"CRT-Fast with {FLOWS:,} flows, all given one deadline in place of the formula. We add "
        "points to the three that the paper's text gives for each constellation.",
        panels,
        rows,
    )


def _reason(series: Mapping[str, Mapping[float | str, Values]], deadline_ms: float) -> str:
    if CEILING in series:
        return (
            f"{spread(series[CEILING][deadline_ms], '%')} of flows can meet this deadline on an "
            "empty network. More than that needs shorter routes than ours, such as links across "
            "the seam would give."
        )
    at_128_ms = spread(series[NAMES["crt-fast"]][128], "%")
    return (
        f"Ours admits {at_128_ms} at 128 ms. To need such deadlines, the paper's flows must spend "
        "several times longer in links, nodes or queues than its stated settings give."
    )
