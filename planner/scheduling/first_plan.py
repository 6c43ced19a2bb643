"""Planning from nothing."""

from planner.compiled import compilation_shown
from planner.plan import FlowPlan, Plan
from planner.problem import Problem
from planner.scheduling.admission import Admission, no_progress
from planner.scheduling.candidates import Progress
from planner.scheduling.network import Network
from planner.scheduling.reasons import reason_for
from planner.scheduling.registry import scheduler_named
from planner.scheduling.results import flow_plan, routes_in


def schedule(problem: Problem, progress: Progress | None = None) -> Plan:
    """Give each flow one target and a route in every slot, or a reason why it has none."""
    scheduler = scheduler_named(problem.rules.algorithm)
    everyone = range(len(problem.flows))
    network = Network(problem, problem.slots)
    with compilation_shown(progress or no_progress):
        admission = Admission(network, dict.fromkeys(range(len(problem.slots)), everyone), progress)
        facts = scheduler(admission, admission.hopeful())
    by_flow = zip(*(routes_in(admission, column) for column in admission.columns), strict=True)
    flows = tuple(
        flow_plan(flow, routes, "", len(routes))
        if routes[-1]
        else FlowPlan(flow, reason=reason_for(admission, index))
        for index, (flow, routes) in enumerate(zip(problem.flows, by_flow, strict=True))
    )
    return Plan(problem.slots, flows, dict(facts or {}))
