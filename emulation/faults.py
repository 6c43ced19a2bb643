"""Turns the faults that a user describes into those that the nodes' hardware plays out."""

from collections.abc import Iterable
from typing import get_args

from emulation.experiment import Experiment
from emulation.settings import FaultSettings
from planner.graphs import link_between
from planner.traffic import not_a_node
from proto.bench import EVERY_NODE, Fault, FaultKind
from proto.errors import InputError
from proto.units import MS, SECOND

_KINDS: tuple[FaultKind, ...] = get_args(FaultKind)
_AMOUNTS: dict[FaultKind, tuple[str, float]] = {
    "link_delay": ("extra_ms", MS),
    "link_loss": ("probability", 1),
    "clock_step": ("step_ms", MS),
    "clock_rate": ("drift_ppm", 1),
}
"""The key that says how much, and the factor to `Fault.value`."""
_ENDINGS: dict[FaultKind, FaultKind] = {
    "link_down": "link_up",
    "node_crash": "node_restart",
    "ground_lost": "ground_back",
    "link_delay": "link_delay",
    "link_loss": "link_loss",
    "clock_rate": "clock_rate",
}


def scenario_faults(experiment: Experiment) -> tuple[Fault, ...]:
    faults = (
        fault
        for number, settings in enumerate(experiment.faults, 1)
        for fault in resolve(settings, experiment, f"{experiment.name}, fault {number}")
    )
    return in_order(faults)


def in_order(faults: Iterable[Fault]) -> tuple[Fault, ...]:
    return tuple(sorted(faults, key=lambda fault: fault.at_ns))


def resolve(settings: FaultSettings, experiment: Experiment, place: str) -> list[Fault]:
    """The fault, and its end if it has `for_s`."""
    kinds = [kind for kind in _KINDS if getattr(settings, kind) is not None]
    if len(kinds) != 1:
        found = " and ".join(kinds) or "none"
        raise InputError(f"{place}: needs exactly one of {', '.join(_KINDS)}; it has {found}")
    kind = kinds[0]
    at_ns = round(settings.at_s * SECOND)
    if at_ns >= experiment.duration_ns:
        raise InputError(
            f"{place}: at_s = {settings.at_s:g} is not within the run's "
            f"{experiment.duration_ns / SECOND:g} s"
        )
    node, peer = _subject(getattr(settings, kind), kind, experiment, f"{place}: {kind}")
    faults = [Fault(at_ns, kind, node, peer, _amount(settings, kind, place))]
    if settings.for_s is not None:
        if kind not in _ENDINGS:
            raise InputError(f"{place}: {kind} happens at one instant, so it takes no for_s")
        normal = experiment.drift_ppm[node] if kind == "clock_rate" else 0.0
        end_ns = at_ns + round(settings.for_s * SECOND)
        faults.append(Fault(end_ns, _ENDINGS[kind], node, peer, normal))
    return faults


def _amount(settings: FaultSettings, kind: FaultKind, place: str) -> float:
    for other, (key, _) in _AMOUNTS.items():
        if other != kind and getattr(settings, key) is not None:
            raise InputError(f"{place}: {key} goes with {other}, not with {kind}")
    if kind not in _AMOUNTS:
        return 0.0
    key, factor = _AMOUNTS[kind]
    if getattr(settings, key) is None:
        raise InputError(f"{place}: {kind} needs {key}")
    return float(getattr(settings, key) * factor)


def _subject(
    names: str | list[str], kind: FaultKind, experiment: Experiment, place: str
) -> tuple[int, int]:
    topology = experiment.topology
    if names == "*" and kind in ("ground_lost", "ground_back"):
        return EVERY_NODE, -1
    ends = []
    for name in [names] if isinstance(names, str) else names:
        if name not in topology.nodes:
            raise InputError(f"{place}: {not_a_node(topology, name)}")
        ends.append(topology.nodes.index(name))
    if len(ends) == 1:
        return ends[0], -1
    low, high = link_between(*ends)
    links = (topology.physical(slot) for slot in range(experiment.slots))
    if not any(((slot.a == low) & (slot.b == high)).any() for slot in links):
        raise InputError(f'{place}: there is no link between "{names[0]}" and "{names[1]}"')
    return ends[0], ends[1]


def describe(fault: Fault, nodes: tuple[str, ...]) -> tuple[str, str]:
    """What the fault strikes, and how hard, for the list of events."""
    subject = "*" if fault.node == EVERY_NODE else nodes[fault.node]
    if fault.peer >= 0:
        subject += f" - {nodes[fault.peer]}"
    if fault.kind not in _AMOUNTS:
        return subject, ""
    key, factor = _AMOUNTS[fault.kind]
    return subject, f"{key} = {fault.value / factor:g}"
