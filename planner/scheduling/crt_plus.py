"""CRT-Plus: paths priced by the slack that they take from other flows, then local search."""

from collections.abc import Sequence

import numpy as np

from planner.scheduling.admission import Admission, Facts
from planner.scheduling.crt_fast import crt_fast
from planner.scheduling.local_search import MAX_EVICTIONS, SEARCHES, Search, admit_each, improve
from planner.scheduling.prices import pricing_for
from planner.topology import Ints

ROUNDS = 100
"""Each makes as many moves as there are flows."""
EFFORT = 1_000_000
"""The most work in each round. It is counted, not timed, so that a seed gives one result."""


def crt_plus(admission: Admission, flows: Sequence[int]) -> Facts:
    """Start from the better of a priced greedy pass and CRT-Fast, and never lose a flow."""
    ledger, search = admission.ledger, _search_for(admission, flows)
    order = _fewest_hops_first(admission, flows)
    restore_empty = admission.snapshot()
    parts = np.array_split(order, min(ROUNDS, len(order) + 1))
    for done, part in enumerate(parts, 1):
        admit_each(ledger, search, part)
        admission.progress("Pricing paths", done, len(parts))
    greedy = len(admission.admitted(flows))
    if greedy < len(flows):
        restore_greedy = admission.snapshot()
        restore_empty()
        crt_fast(admission, flows)
        if len(admission.admitted(flows)) <= greedy:
            restore_greedy()
    start, steps = len(admission.admitted(flows)), 0
    first_effort = int(ledger.state["effort"][0])
    for done in range(1, ROUNDS + 1):
        if len(admission.admitted(flows)) < len(flows):
            effort = first_effort + done * EFFORT
            steps += improve(ledger, search, order, len(order), effort)
        admission.progress("Improving", done, ROUNDS)
    # This also leaves each flow that is left out with a refusal that holds in the final schedule.
    admit_each(ledger, search, order)
    return {"admitted_before_search": start, "search_steps": steps}


def _fewest_hops_first(admission: Admission, flows: Sequence[int]) -> Ints:
    """A short path takes slack from few flows."""
    order = np.array(flows, dtype=np.int64)
    hops = sum(np.diff(choices.bounds[order, :2])[:, 0] for choices in admission.choices.values())
    return order[np.argsort(hops, kind="stable")]


def _search_for(admission: Admission, flows: Sequence[int]) -> Search:
    graph, rules = admission.network.graph, admission.problem.rules
    choices = [admission.choices[column] for column in admission.columns]
    starts = np.cumsum([0, *(len(choice.links) for choice in choices)])
    movable = np.zeros(len(admission.problem.flows), dtype=np.bool_)
    movable[list(flows)] = True
    options = SEARCHES + rules.candidates
    return Search(
        graph=graph,
        pricing=pricing_for(graph),
        first_column=admission.columns.start,
        links=np.concatenate([choice.links for choice in choices]),
        bounds=np.stack([choice.bounds for choice in choices]) + starts[:-1, None, None],
        movable=movable,
        options=np.zeros((options, len(graph.relays)), dtype=np.int32),
        lengths=np.zeros(options, dtype=np.int64),
        prices=np.zeros(options),
        evicted=np.zeros(MAX_EVICTIONS, dtype=np.int64),
        random=np.random.default_rng(abs(rules.seed)).integers(1 << 63, size=1, dtype=np.uint64),
    )
