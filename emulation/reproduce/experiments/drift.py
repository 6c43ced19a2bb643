"""Theorem 1: flows from two clock domains drift into collision."""

from collections.abc import Mapping

from emulation.reproduce.case import Case, Record, Runs
from emulation.reproduce.findings import Basis, Findings, Panel, Row, Series
from proto.units import MS, SECOND, US

TITLE = "Theorem 1: drift leads to collision"
RATES_PPM = (0, 80, 140, 250, 500)
"""At the slowest that drifts, the widest gap has closed and opened again within the 10 s run."""


def cases(quick: bool) -> dict[int, Case]:
    return {
        ppm: Case("drift", (f"clocks.nodes.B={ppm}",), "crt-fast", "drift") for ppm in RATES_PPM
    }


def predicted_ns(run: Record) -> tuple[float, float]:
    """The theorem's |gap - s t| < C, solved for t: when collisions begin and when they end."""
    rate = run["drift_ppm"] / 1e6
    return (run["gap_ns"] - run["frame_ns"]) / rate, (run["gap_ns"] + run["frame_ns"]) / rate


def findings(results: Mapping[int, Runs]) -> Findings:
    drifting = [run for ppm, runs in results.items() if ppm for run in runs]
    collided = [run for run in drifting if run["queued_ns"]]
    period_ns, frame_ns = drifting[0]["period_ns"], drifting[0]["frame_ns"]
    longest_ns = max((wait for run in collided for _, wait in run["queued_ns"]), default=0)
    steady = sum(len(run["queued_ns"]) for run in results[0])
    rows = [
        Row(
            "Runs with drift in which frames collide",
            "all",
            f"{len(collided)} of {len(drifting)}",
            Basis.SIMULATED,
            len(collided) == len(drifting),
        )
    ]
    for end, which, formula in ((0, "First", "(Δφ - C) / s"), (-1, "Last", "(Δφ + C) / s")):
        errors_ns = [abs(run["queued_ns"][end][0] - predicted_ns(run)[end]) for run in collided]
        error_ns = max(errors_ns, default=float("inf"))
        rows.append(
            Row(
                f"{which} collision",
                f"at {formula}",
                f"within {error_ns / MS:.1f} ms of that; frames are {period_ns / MS:g} ms apart",
                Basis.SIMULATED,
                # One period until a frame is sent, and one for its place within the period.
                error_ns <= 2 * period_ns,
            )
        )
    rows += [
        Row(
            "Longest wait",
            f"at most C = {frame_ns / US:g} µs",
            f"{longest_ns / US:.1f} µs",
            Basis.SIMULATED,
            longest_ns <= frame_ns,
        ),
        Row("Frames that queue without drift", "none", str(steady), Basis.SIMULATED, not steady),
    ]
    return Findings(
        "The built-in `drift` scenario: two flows merge onto one link, the second Δφ behind the "
        "first, and its source's clock is fast by s. The seed draws Δφ from 0.2 to 0.6 ms; s is "
        f"{', '.join(map(str, results))} ppm. The paper gives only the proof.",
        [_trace(results)],
        rows,
    )


def _trace(results: Mapping[int, Runs]) -> Panel:
    first = {ppm: runs[0] for ppm, runs in results.items() if ppm}
    series: dict[str, Series] = {
        f"{ppm} ppm": {sent_ns / SECOND: [wait_ns / US] for sent_ns, wait_ns in run["queued_ns"]}
        for ppm, run in first.items()
    }
    return Panel(
        f"Frames that queue, Δφ = {results[0][0]['gap_ns'] / US:.0f} µs",
        Basis.SIMULATED,
        "Time sent (s)",
        "Queueing (µs)",
        series,
        style="trace",
        reference={at_ns / SECOND: 0 for run in first.values() for at_ns in predicted_ns(run)},
        reference_label="Theorem 1: first and last",
    )
