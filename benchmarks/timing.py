"""The emulator's error, |delay - target - queueing|, beside what this host does unaided.

Each round runs the product, two small forwarders on the same plan, and one idle sleeper, so that
all meet the same noise. Figures are medians over the rounds, in emulated time but for the sleep.
"""

import argparse
import json
import subprocess
import sys
import time
from collections import defaultdict
from dataclasses import dataclass
from statistics import median

import numpy as np

from benchmarks.product import Finished, crt, sets


@dataclass(frozen=True)
class Case:
    flows: int
    dilation: float
    seconds: float
    """Of emulated time, in three slots."""
    nodes_per_process: int = 1
    scenario: str = "iridium"
    yardsticks: tuple[str, ...] = ()


CASES = {
    "real-time": Case(20, 1, 9, yardsticks=("plain", "bare")),
    "dilated": Case(400, 20, 0.9, yardsticks=("bare",)),
    "thousand": Case(1000, 40, 0.6),
    "packed": Case(100, 1, 9, nodes_per_process=33),
    "starlink": Case(100, 20, 0.9, nodes_per_process=792, scenario="starlink"),
}


def bare_sleep_ns() -> list[int]:
    """How late one idle process wakes from a millisecond's sleep."""
    lateness = []
    for _ in range(1000):
        due_ns = time.monotonic_ns() + 10**6
        time.sleep(0.001)
        lateness.append(time.monotonic_ns() - due_ns)
    return lateness


def yardstick_errors_ns(kind: str, run: Finished, seconds: float) -> list[int]:
    arguments = [kind, f"{run.folder}/plan.json", f"{seconds}", f"{run.summary['dilation']}"]
    printed = subprocess.check_output([sys.executable, "-m", "benchmarks.forwarders", *arguments])
    return list(json.loads(printed))


def _spread(errors_ns: list[int]) -> tuple[float, float]:
    middle, tail = np.percentile(errors_ns, [50, 99])
    return float(middle) / 1e3, float(tail) / 1e3


def measure(case: Case, rounds: int, extra: list[str]) -> None:
    # A deadline that every pair can meet, so that all the flows asked for run.
    settings = sets(
        f"traffic.count={case.flows}", "traffic.deadline_ms=400", "time.slots=3",
        f"time.slot_s={case.seconds / 3}",
    )  # fmt: skip
    flags = ["--dilation", f"{case.dilation}", "--nodes-per-process", f"{case.nodes_per_process}"]
    spreads: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
    summaries = []
    for _ in range(rounds):
        with crt("run", case.scenario, *settings, *flags, *extra) as run:
            summaries.append(run.summary)
            error = run.summary["error_ns"]
            spreads["crt"].append((error["median"] / 1e3, error["p99"] / 1e3))
            for kind in case.yardsticks:
                spreads[kind].append(_spread(yardstick_errors_ns(kind, run, case.seconds)))
        spreads["sleep"].append(_spread(bare_sleep_ns()))

    hosts = [summary["host"] for summary in summaries]
    print(
        f"{summaries[0]['nodes']} nodes in {hosts[0]['processes']} processes, "
        f"{summaries[0]['admitted']} flows, dilation {summaries[0]['dilation']}: "
        f"{sum(s['lost'] for s in summaries)} of {sum(s['sent'] for s in summaries):,} lost; "
        f"start-up {median(host['startup_s'] for host in hosts):.1f} s; "
        f"largest agent {max(host['largest_agent_bytes'] for host in hosts) / 1e6:.0f} MB; "
        f"steal by round: {' '.join(str(host['steal_percent']) for host in hosts)}%"
    )
    ours = np.median(spreads["crt"], axis=0)
    for name, found in spreads.items():
        middle, tail = np.median(found, axis=0)
        print(
            f"  {name:<6} median {middle:7.1f} µs ({middle / ours[0]:4.1f} x crt)"
            f"   p99 {tail:7.1f} µs ({tail / ours[1]:4.1f} x crt)"
            f"   p99 by round: {' '.join(f'{p99:.0f}' for _, p99 in found)}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to `crt run`.")
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--rounds", type=int, default=5)
    flags, extra = parser.parse_known_args()
    measure(CASES[flags.case], flags.rounds, extra)


if __name__ == "__main__":
    main()
