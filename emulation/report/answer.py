"""What a run found, in plain words."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from emulation.report.changes import Cost
from emulation.report.shapes import Summary
from emulation.report.words import counted, duration


@dataclass(frozen=True)
class Answer:
    question: str
    tone: Literal["good", "warn", "bad", "none"]
    short: str
    long: str


def describe(summary: Summary) -> str:
    how = f"live run at dilation {summary.dilation:g}" if summary.live else "simulation"
    return (
        f"{counted(summary.nodes, 'node')} · {counted(summary.slots, 'slot')} of "
        f"{duration(summary.slot_ns)} · {summary.mode} mode · {how}"
    )


def answers(summary: Summary, costs: Mapping[str, Cost]) -> list[Answer]:
    return [_deadlines(summary), _bound(summary), _handovers(summary, costs), _host(summary)]


def _deadlines(summary: Summary) -> Answer:
    question = "Were deadlines met?"
    flows = f"{summary.admitted:,} of {counted(summary.flows, 'flow')} admitted."
    if not summary.sent:
        return Answer(question, "none", "No frames were sent", flows)
    sent = counted(summary.sent, "frame")
    if summary.on_time == summary.sent:
        short = "Yes" if summary.admitted == summary.flows else "Yes, for the admitted flows"
        return Answer(question, "good", short, f"{sent} sent, none late and none lost. {flows}")
    short = f"No: {summary.late:,} late, {summary.lost:,} lost"
    return Answer(question, "bad", short, f"{summary.on_time:,} of {sent} were on time. {flows}")


def _bound(summary: Summary) -> Answer:
    question, name = "Did the jitter bound hold?", summary.bound
    planned = summary.delivered - summary.repaired
    apart = ", the host's lateness apart" if summary.live else ""
    if summary.uncertainty_ns:
        apart = ", the host's lateness and the uncertainty between hosts apart"
    more = ""
    excused = summary.over_bound_as_measured - summary.over_bound - summary.repaired_over_bound
    if excused > 0:
        more += f" As measured, {counted(excused, 'further frame')} went over it."
    if summary.repaired:
        more += (
            f" The bound does not cover repair paths: {summary.repaired_over_bound:,} of the "
            f"{counted(summary.repaired, 'frame')} delivered on one went over it."
        )
    if not planned:
        return Answer(question, "none", "Not tested", f"No frame came by its planned path.{more}")
    frames = f"{counted(planned, 'frame')} delivered on a planned path"
    if not summary.over_bound:
        long = f"None of the {frames} went over the {name} bound{apart}.{more}"
        short = "Yes, host lateness apart" if excused > 0 else "Yes"
        return Answer(question, "good", short, long)
    if name == "paper":
        more += ' Only planner.bound = "safe" has a proof.'
    long = f"{summary.over_bound:,} of the {frames} went over the {name} bound{apart}.{more}"
    return Answer(question, "bad", f"No: {counted(summary.over_bound, 'frame')} over", long)


def _handovers(summary: Summary, costs: Mapping[str, Cost]) -> Answer:
    question = "What did handovers cost?"
    planned = costs.get("planned", Cost())
    others = [cost for kind, cost in costs.items() if kind != "planned"]
    sentences = []
    if planned.count:
        sentences.append(
            f"{counted(planned.count, 'planned handover')}: {planned.lost:,} lost, "
            f"{planned.reordered:,} reordered, {planned.duplicated:,} duplicated. "
            f"Delay stepped by at most {duration(planned.largest_step_ns)}."
        )
    if planned.count != summary.handovers:
        sentences.append(f"The plan has {summary.handovers:,}; frames show {planned.count:,}.")
    if others:
        recoveries_ns = [c.longest_recovery_ns for c in others if c.longest_recovery_ns]
        slowest = f"; the longest recovery took {duration(max(recoveries_ns, default=None))}"
        sentences.append(
            f"{counted(sum(cost.count for cost in others), 'unplanned change')} (repairs, replans, "
            f"outages): {sum(cost.lost for cost in others):,} lost, "
            f"{sum(cost.reordered for cost in others):,} reordered"
            f"{slowest if recoveries_ns else ''}."
        )
    long = " ".join(sentences)
    if not costs:
        return Answer(question, "none", "None took place", long or "No flow changed its path.")
    if planned.lost:
        return Answer(question, "bad", f"{counted(planned.lost, 'frame')} lost", long)
    if lost := sum(cost.lost for cost in others):
        return Answer(question, "warn", f"{counted(lost, 'frame')} lost to failures", long)
    return Answer(question, "good", "No frame lost", long)


def _host(summary: Summary) -> Answer:
    question, long = "Can this host's timing be trusted?", summary.verdict
    if not summary.live:
        return Answer(question, "none", "Simulated, so no host error", long)
    if summary.delivered:
        late = summary.host_late_ns
        long += f" Host lateness: median {duration(late.median)}, worst {duration(late.max)}."
    if summary.uncertainty_ns:
        long += f" Delays between hosts are uncertain by up to ±{duration(summary.uncertainty_ns)}."
    return Answer(question, *(("good", "Yes") if summary.trusted else ("bad", "No")), long)
