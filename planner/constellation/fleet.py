"""Satellites in orbit and the pairs of them that point at each other."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from planner.topology import Floats


class Pairing(NamedTuple):
    cross_plane: bool = False
    """Such a link is off near the poles."""
    bandwidth_bps: int | None = None
    """None for the network's."""


Pairs = dict[tuple[int, int], Pairing]


@dataclass(frozen=True)
class Fleet:
    names: tuple[str, ...]
    locate: Callable[[Floats], Floats]
    """From seconds into the run to Earth-fixed kilometres, by satellite, instant and axis."""
    pairs: Mapping[tuple[int, int], Pairing]
    """Keyed by two indices into `names`, the lower first."""
    planes: tuple[tuple[int, ...], ...] = ()
    """Each plane's satellites in order of flight. Empty if the user listed the links."""
    left_out: tuple[tuple[str, str], ...] = ()


def join(pairs: Pairs, a: int, b: int, pairing: Pairing) -> None:
    """Adds a link. A ring of one or two would otherwise give a loop or the same link twice."""
    if a != b:
        pairs.setdefault((min(a, b), max(a, b)), pairing)


def join_ring(pairs: Pairs, ring: tuple[int, ...]) -> None:
    """Links each satellite of a plane to the one ahead of it."""
    for a, b in zip(ring, ring[1:] + ring[:1], strict=True):
        join(pairs, a, b, Pairing())
