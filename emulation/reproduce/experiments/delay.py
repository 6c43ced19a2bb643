"""End-to-end delay as a share of the deadline."""

from collections.abc import Mapping
from statistics import fmean

from emulation.reproduce.case import Case, Record, Runs, iridium
from emulation.reproduce.findings import NAMES, Basis, Findings, Panel, Row, Series, by_name

TITLE = "Normalised delay"
FLOWS = 400


def cases(quick: bool) -> dict[str, Case]:
    return {
        name: iridium("bounds", FLOWS, name) for name in NAMES if not (quick and name == "crt-plus")
    }


def normalised(run: Record) -> list[float]:
    flows = zip(run["target_ns"], run["bound_ns"], run["deadline_ns"], strict=True)
    return [(target_ns + bound_ns) / deadline_ns for target_ns, bound_ns, deadline_ns in flows]


def findings(results: Mapping[str, Runs]) -> Findings:
    shares = {name: list(map(normalised, runs)) for name, runs in results.items()}
    means = {name: list(map(fmean, shares[name])) for name in ("crt-fast", "lag", "spf")}
    largest = max(map(max, shares["crt-fast"]))
    series: dict[str, Series] = {
        NAMES[name]: {FLOWS: [share for run in runs for share in run]}
        for name, runs in shares.items()
    }
    label = "(Target + jitter bound) / deadline"
    return Findings(
        f"{FLOWS} flows on Iridium. The paper gives neither the load nor what it divides by. We "
        "divide each admitted flow's target plus its jitter bound by its deadline.",
        [Panel("Iridium", Basis.BOUND, "Flows", label, series, "boxes")],
        [
            Row(
                "Mean",
                "CRT-Fast above LAG and SPF",
                by_name(means, digits=3),
                Basis.BOUND,
                max(means, key=lambda name: fmean(means[name])) == "crt-fast",
                "Every algorithm's target is its longest path over the slots, so LAG's detours "
                "raise its delay too.",
            ),
            Row("CRT-Fast's largest", "at most 1", f"{largest:.4f}", Basis.BOUND, largest <= 1),
        ],
    )
