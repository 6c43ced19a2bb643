"""Planning on from an earlier plan: the next horizon, and the way round a failure."""

from collections.abc import Sequence
from itertools import pairwise

from planner.plan import FlowPlan, Plan, Route
from planner.problem import Problem
from planner.scheduling.admission import Admission
from planner.scheduling.carry import Carrier
from planner.scheduling.feasibility import withdraw
from planner.scheduling.inherit import column_of, hop_counts, inherit
from planner.scheduling.layout import overlap_slots
from planner.scheduling.network import Network
from planner.scheduling.reasons import reason_for
from planner.scheduling.registry import scheduler_named
from planner.scheduling.results import flow_plan, routes_in
from proto.errors import InputError


def extend(
    problem: Problem,
    previous: Plan,
    down: frozenset[tuple[int, int]] = frozenset(),
    avoid: frozenset[int] = frozenset(),
) -> Plan:
    """The plan for `problem.slots`, which overlap `previous.slots` and go on past them.

    In the overlap every flow keeps its path and residence, and only its bound may grow. In the
    new slots running flows come first, and the algorithm then tries all the others. No new route
    uses a link in `down` or passes through a node in `avoid`.
    """
    slots, old = problem.slots, previous.slots
    if not (slots.start in old and old.stop < slots.stop):
        raise InputError(f"Slots {slots} must start within the previous {old} and end after it.")
    _check_flows(problem, previous)
    scheduler = scheduler_named(problem.rules.algorithm)
    first = max(old.start, min(slots.start, old.stop - overlap_slots(problem)))
    history = [column_of(previous, slot) for slot in range(first, old.stop)]
    network = Network(problem, range(first, slots.stop), down, avoid)
    wanted = dict.fromkeys(range(len(history), len(network.slots)), range(len(problem.flows)))
    admission = Admission(network, wanted, inherited_hops=hop_counts(network, history))
    inherit(admission, history, pinned=len(history))

    carrier, columns = Carrier(admission), admission.columns
    targets_ns = {flow: route.delay_ns for flow, route in enumerate(history[-1]) if route}
    # Those that need not move go first, so that no other flow takes their place.
    moving = [flow for flow, ns in targets_ns.items() if not carrier.stay(flow, ns)]
    for flow in moving:
        carrier.carry(flow, columns, [targets_ns[flow]] * len(columns))
    waiting = [flow for flow in admission.hopeful() if not admission.is_admitted(flow)]
    admission.ledger.routes["least_ns"][columns.start :, waiting] = admission.least_target_ns[
        waiting
    ]
    facts = scheduler(admission, waiting)

    flows = tuple(
        flow_plan(flow, routes, "" if routes[-1] else reason_for(admission, index), len(columns))
        for index, (flow, routes) in enumerate(
            zip(problem.flows, _routes_by_flow(admission, len(slots)), strict=True)
        )
    )
    return Plan(slots, flows, dict(facts or {}))


def replan(
    problem: Problem,
    previous: Plan,
    down: frozenset[tuple[int, int]],
    avoid: frozenset[int],
    move: frozenset[int] = frozenset(),
) -> Plan:
    """`previous` from the current slot on, with new paths where the old ones have failed.

    A route is replaced if it uses a link in `down`, or if its flow is in `move` and it passes
    through a node in `avoid`. A flow for which that cannot be done keeps all its routes and is
    given a reason.
    """
    slots, old = problem.slots, previous.slots
    if not (slots.start in old and slots.stop == old.stop):
        raise InputError(f"Slots {slots} must be a tail of the previous plan's {old}.")
    _check_flows(problem, previous)
    # The current slot is there twice, since frames of the old version are still about.
    past = range(max(old.start, slots.start - overlap_slots(problem)), slots.start + 1)
    network = Network(problem, [*past, *slots], down, avoid)
    routes = [column_of(previous, slot) for slot in network.slots]
    dead = down | {(b, a) for a, b in down}

    def has_failed(flow: int, route: Route) -> bool:
        in_the_way = flow in move and not avoid.isdisjoint(route.path[1:-1])
        return in_the_way or not dead.isdisjoint(pairwise(route.path))

    wanted = {
        column: [f for f, route in enumerate(routes[column]) if route and has_failed(f, route)]
        for column in range(len(past), len(routes))
    }
    admission = Admission(network, wanted, inherited_hops=hop_counts(network, routes))
    inherit(admission, routes, pinned=len(past))
    broken: dict[int, dict[int, int]] = {}
    for column, failed in wanted.items():
        for flow in failed:
            route = routes[column][flow]
            broken.setdefault(flow, {})[column] = route.delay_ns if route else 0
    stuck = _reroute(admission, broken)

    flows = []
    for index, new in enumerate(_routes_by_flow(admission, len(slots))):
        before = previous.flows[index]
        reason = before.reason if not all(new) else ""
        if index in stuck:
            reason = f"It keeps its failed path. {reason_for(admission, index)}"
        flows.append(_revised(before, new, reason))
    return Plan(slots, tuple(flows), {"rerouted": len(broken) - len(stuck), "stuck": len(stuck)})


def _reroute(admission: Admission, broken: dict[int, dict[int, int]]) -> set[int]:
    """Replace the routes in `broken`, which has their targets. Returns the flows left over."""
    carrier = Carrier(admission)

    def reroute(flow: int) -> bool:
        columns = list(broken[flow])
        with admission.attempt() as commit:
            for start, stop in _runs(columns):
                withdraw(admission.ledger, flow, start, stop)
            return carrier.carry(flow, columns, list(broken[flow].values())) and commit()

    # A flow that moves leaves room behind, so those that failed get another turn.
    waiting = sorted(broken)
    while len(stuck := [flow for flow in waiting if not reroute(flow)]) < len(waiting):
        waiting = stuck
    return set(stuck)


def _runs(columns: Sequence[int]) -> list[tuple[int, int]]:
    """Sorted columns as ranges."""
    starts = [column for column in columns if column - 1 not in columns]
    stops = [column + 1 for column in columns if column + 1 not in columns]
    return list(zip(starts, stops, strict=True))


def _revised(before: FlowPlan, routes: tuple[Route | None, ...], reason: str) -> FlowPlan:
    if not before.routes:
        return before
    kept = zip(routes, before.routes[-len(routes) :], strict=True)
    if all(not new or not old or new.delay_ns == old.delay_ns for new, old in kept):
        return FlowPlan(before.flow, before.target_ns, routes, reason)
    return flow_plan(before.flow, routes, reason, len(routes))


def _routes_by_flow(admission: Admission, slots: int) -> list[tuple[Route | None, ...]]:
    """Each flow's routes in the ledger's last `slots` columns."""
    columns = range(len(admission.network.slots))[-slots:]
    return list(zip(*(routes_in(admission, column) for column in columns), strict=True))


def _check_flows(problem: Problem, previous: Plan) -> None:
    if problem.flows != tuple(flow.flow for flow in previous.flows):
        raise InputError("The previous plan is for other flows than the problem's.")
