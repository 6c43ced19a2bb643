"""The ground's decisions: which tables to push, and when sources may switch.

Like the forwarding core it does no I/O and reads no clock, so `crt simulate` and `crt run`
share it. A change takes two steps: every node of a new route gets its entry, and only when all
have acknowledged is the source told to tag frames with the new version.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache, partial

from planner.graphs import Link, crosses, link_between
from planner.horizon import next_horizon, splice
from planner.plan import Plan, Route
from planner.problem import Problem
from planner.protection import Schemes, SlotProtection
from planner.scheduling import overlap_slots, replan
from planner.tables import RouteKey, Tables
from proto.table import SUSPENDED, Status, Table
from proto.units import SECOND

NEVER = 2**62
_SHORTEST_LEAD_NS = 4 * SECOND
_LINGER_NS = SECOND
"""Entries outstay their last frame's deadline by this, for frames that a slow host delays."""


@dataclass(frozen=True)
class Policy:
    slots: int
    horizon_slots: int
    schemes: Schemes = field(default_factory=Schemes)
    replan: bool = True
    ack_timeout_ns: int = SECOND


@dataclass(frozen=True)
class Revision:
    """A plan version."""

    version: int
    time_ns: int
    cause: str
    """`first`, `horizon`, `failure` or `unreachable`."""
    plan: Plan
    routes: dict[RouteKey, Route]
    """Every route of the plan under the version that its frames carry, with its bound now."""
    down: frozenset[Link]


@dataclass
class Orders:
    tables: dict[int, Table] = field(default_factory=dict)
    revisions: list[Revision] = field(default_factory=list)
    unreachable: list[int] = field(default_factory=list)
    """Nodes that have just missed the time for an acknowledgement."""


def _in_tables(route: Route) -> tuple[tuple[int, ...], ...]:
    return route.path, route.residence_ns, route.ramp_ppb


class Controller:
    def __init__(self, problem: Problem, first: Plan, policy: Policy, session: str) -> None:
        self._problem, self._policy = problem, policy
        self._slot_ns = problem.topology.slot_ns
        longest_ns = max((flow.deadline_ns for flow in problem.flows), default=0)
        self._drain_ns = longest_ns + problem.rules.guard_ns + _LINGER_NS
        self._plan = first
        self._version = 0
        self._tables = Tables(problem, policy.slots, session)
        self._newest: dict[tuple[int, int], tuple[int, Route]] = {}
        """By flow and slot: the newest route and its version."""
        self._pending: dict[RouteKey, dict[int, int]] = {}
        """Routes not yet in use, with the table version that each of their nodes must confirm."""
        self._replaced: dict[RouteKey, int] = {}
        """Routes given up, with the table version that takes their source off them."""
        self._draining: dict[RouteKey, int] = {}
        self._acknowledged = [0] * len(problem.topology.nodes)
        self._waiting_since_ns: dict[int, int] = {}
        self._unreachable: set[int] = set()
        self._tried_to_move: set[RouteKey] = set()
        self._reported_down: dict[int, tuple[int, ...]] = {}
        self._down: frozenset[Link] = frozenset()

    @property
    def unacknowledged(self) -> list[int]:
        """The nodes that do not have their newest table."""
        return sorted(self._waiting_since_ns)

    @property
    def next_step_ns(self) -> int:
        """When `step` next has work even if no status comes."""
        timeouts = (
            since_ns + self._policy.ack_timeout_ns
            for node, since_ns in self._waiting_since_ns.items()
            if node not in self._unreachable
        )
        return min([self._next_horizon_ns(), *timeouts, *self._draining.values()])

    def begin(self) -> Orders:
        """The first tables. Traffic starts only when all are acknowledged, so one step will do."""
        orders = Orders()
        self._adopt(self._plan, "first", 0, orders)
        while self._next_horizon_ns() <= 0:
            self._extend(0, orders)
        for key in list(self._pending):
            self._activate(key)
        self._issue(0, orders)
        return orders

    def step(self, now_ns: int, statuses: Iterable[Status] = ()) -> Orders:
        """Act on the nodes' newest statuses and on the time, counted from the start."""
        orders = Orders()
        for status in statuses:
            self._hear(status, orders)
        known_down, self._down = self._down, self._links_reported_down()
        must_replan = self._down != known_down
        while self._next_horizon_ns() <= now_ns:
            # A horizon is planned as if all were well, lest a brief failure suspend flows for
            # the whole of it. Replanning then takes them off the links that are down.
            self._extend(now_ns, orders)
            must_replan = True
        if must_replan:
            self._replan(now_ns, "failure", frozenset(), orders)
        self._give_up_on_silent_nodes(now_ns, orders)
        for key, needed in list(self._pending.items()):
            if all(self._acknowledged[node] >= version for node, version in needed.items()):
                self._activate(key)
        self._retire(now_ns)
        self._issue(now_ns, orders)
        return orders

    def _hear(self, status: Status, orders: Orders) -> None:
        node, latest = status.node, self._tables.latest[status.node]
        if status.table_version >= latest.version:
            self._waiting_since_ns.pop(node, None)
        elif status.table_version <= self._acknowledged[node]:
            # It has restarted, or was out of contact when its table came.
            orders.tables[node] = latest
        if node in self._unreachable:
            self._unreachable.remove(node)
            self._waiting_since_ns.pop(node, None)
        self._acknowledged[node] = status.table_version
        self._reported_down[node] = status.down

    def _links_reported_down(self) -> frozenset[Link]:
        reports = self._reported_down.items() if self._policy.replan else ()
        return frozenset(link_between(node, far) for node, down in reports for far in down)

    def _next_horizon_ns(self) -> int:
        if self._plan.slots.stop >= self._policy.slots:
            return NEVER
        lead_ns = max(self._policy.horizon_slots * self._slot_ns // 2, _SHORTEST_LEAD_NS)
        return self._plan.slots.stop * self._slot_ns - lead_ns - self._problem.rules.guard_ns

    def _first_live_slot(self, now_ns: int) -> int:
        return (now_ns - self._drain_ns) // self._slot_ns

    def _extend(self, now_ns: int, orders: Orders) -> None:
        policy = self._policy
        plan = next_horizon(self._problem, self._plan, policy.horizon_slots, policy.slots)
        first = self._first_live_slot(now_ns)
        self._tables.forget_slots_before(first)
        self._newest = {at: issued for at, issued in self._newest.items() if at[1] >= first}
        self._pending = {key: need for key, need in self._pending.items() if key[1] >= first}
        self._replaced = {key: need for key, need in self._replaced.items() if key[1] >= first}
        self._tried_to_move &= self._pending.keys()
        self._adopt(plan, "horizon", now_ns, orders)

    def _replan(self, now_ns: int, cause: str, move: frozenset[int], orders: Orders) -> None:
        slots = range(max(now_ns // self._slot_ns, self._plan.slots.start), self._plan.slots.stop)
        routes = (route for (_, slot), (_, route) in self._newest.items() if slot in slots)
        if slots and (move or any(crosses(route.path, self._down) for route in routes)):
            problem = replace(self._problem, slots=slots)
            plan = replan(problem, self._plan, self._down, frozenset(self._unreachable), move)
            self._adopt(plan, cause, now_ns, orders)

    def _give_up_on_silent_nodes(self, now_ns: int, orders: Orders) -> None:
        """Route waiting flows round the relays that do not answer."""
        for node, since_ns in self._waiting_since_ns.items():
            if now_ns - since_ns >= self._policy.ack_timeout_ns and node not in self._unreachable:
                self._unreachable.add(node)
                orders.unreachable.append(node)
        if not self._unreachable or not self._policy.replan:
            return
        stuck = {
            key
            for key, needed in self._pending.items()
            if (self._unreachable & needed.keys()) - {self._problem.flows[key[0]].destination}
        } - self._tried_to_move
        if stuck:
            self._tried_to_move |= stuck
            self._replan(now_ns, "unreachable", frozenset(key[0] for key in stuck), orders)

    def _adopt(self, plan: Plan, cause: str, now_ns: int, orders: Orders) -> None:
        """Give the next version to each route of `plan` that differs from the one before it."""
        self._version += 1
        # A later horizon's bounds depend on the slots that lead up to it.
        first = self._first_live_slot(now_ns) - overlap_slots(self._problem)
        self._plan = splice(self._plan, plan, first)
        problem = self._problem
        protection = cache(
            partial(
                SlotProtection,
                problem.topology,
                rules=problem.rules,
                schemes=self._policy.schemes,
                down=self._down,
            )
        )
        routes: dict[RouteKey, Route] = {}
        for flow, planned in enumerate(self._plan.flows):
            following, following_is_new = None, False
            for slot, route in reversed(list(zip(self._plan.slots, planned.routes, strict=True))):
                is_new = False
                if route and slot in plan.slots:
                    is_new = self._is_new(flow, slot, route)
                    key = self._enter(flow, slot, route, is_new)
                    routes[key] = route
                    if is_new or following_is_new or self._has_dead_repair(key):
                        repairs = protection(slot).repairs(planned.flow, route, following)
                        self._tables.put(key, route, repairs)
                    if is_new:
                        upcoming = self._tables.upcoming_version
                        self._pending[key] = {node: upcoming(node) for node in route.path[1:]}
                following, following_is_new = route, is_new
            self._mark_suspensions(flow, planned.routes)
        orders.revisions.append(Revision(self._version, now_ns, cause, plan, routes, self._down))

    def _is_new(self, flow: int, slot: int, route: Route) -> bool:
        """A route whose bound alone changed needs no new entries."""
        _, known = self._newest.get((flow, slot), (0, None))
        return known is None or _in_tables(known) != _in_tables(route)

    def _enter(self, flow: int, slot: int, route: Route, is_new: bool) -> RouteKey:
        version, _ = self._newest.get((flow, slot), (0, None))
        if is_new:
            if self._pending.pop((flow, slot, version), None) is not None:
                self._tables.remove((flow, slot, version))
            version = self._version
        self._newest[flow, slot] = version, route
        return flow, slot, version

    def _has_dead_repair(self, key: RouteKey) -> bool:
        return bool(self._down) and any(
            crosses(r.path, self._down) for r in self._tables.repairs(key)
        )

    def _mark_suspensions(self, flow: int, routes: tuple[Route | None, ...]) -> None:
        """A source must be able to tell a slot with no route from one it has not heard of."""
        if any(routes) or self._tables.has_source(flow):
            for slot, route in zip(self._plan.slots, routes, strict=True):
                if route is None and self._tables.active(flow, slot) is None:
                    self._tables.activate((flow, slot, SUSPENDED))

    def _activate(self, key: RouteKey) -> None:
        del self._pending[key]
        flow, slot, _ = key
        old = self._tables.active(flow, slot)
        self._tables.activate(key)
        if old:
            source = self._problem.flows[flow].source
            self._replaced[flow, slot, old] = self._tables.upcoming_version(source)

    def _retire(self, now_ns: int) -> None:
        """Drop a replaced route once its source has left it and its frames have drained."""
        for key, version in list(self._replaced.items()):
            if self._acknowledged[self._problem.flows[key[0]].source] >= version:
                del self._replaced[key]
                self._draining[key] = now_ns + self._drain_ns
        for key, until_ns in list(self._draining.items()):
            if until_ns <= now_ns:
                del self._draining[key]
                self._tables.remove(key)

    def _issue(self, now_ns: int, orders: Orders) -> None:
        orders.tables.update({node: self._tables.latest[node] for node in self._tables.issue()})
        for node in orders.tables:
            self._waiting_since_ns.setdefault(node, now_ns)
