"""Picking one shell out of many orbits: first an inclination, then an altitude within it."""

from collections.abc import Mapping

import numpy as np

from planner.constellation.propagation import MeanOrbit
from planner.settings import ConstellationSettings
from planner.topology import Floats
from proto.errors import InputError

_CROWDED = 0.25
"""A shell spreads through values at least this crowded, compared with its most crowded one."""
_STRAGGLERS = 0.02
_REACH = 4
"""A wanted value that has only stragglers gives way to a shell within this many tolerances."""
_SHELLS_NAMED = 6
_INCLINED = "outside the shell: inclined {:.1f}°, not {:.1f}°"
_FLIES = "outside the shell: flies at {:.0f} km, not {:.0f} km"


def outside_shell(
    orbits: Mapping[int, MeanOrbit], settings: ConstellationSettings
) -> dict[int, str]:
    """The objects that are not in the wanted shell, or else the largest, each with the reason."""
    outside = _outside(orbits, settings, settings.inclination_deg, settings.altitude_km)
    if outside is None:
        wanted = [
            f"{key} = {value:g}"
            for key in ("inclination_deg", "altitude_km")
            if (value := getattr(settings, key)) is not None
        ]
        raise InputError(
            f"{settings.elements}: no object flies at {' and '.join(wanted)}. "
            f"Choose among its shells: {'; '.join(list_shells(orbits, settings))}."
        )
    return outside


def list_shells(
    orbits: Mapping[int, MeanOrbit], settings: ConstellationSettings, at_least: int = 1
) -> list[str]:
    """The main shells, the largest first."""
    shells: list[list[MeanOrbit]] = []
    while orbits and len(shells) < 2 * _SHELLS_NAMED:
        rest = _outside(orbits, settings, None, None) or {}
        shells.append([orbit for i, orbit in orbits.items() if i not in rest])
        orbits = {i: orbits[i] for i in rest}
    shells = sorted(shells, key=len, reverse=True)[:_SHELLS_NAMED]
    return [f"{len(shell)} at {describe(shell)}" for shell in shells if len(shell) >= at_least]


def describe(shell: list[MeanOrbit]) -> str:
    inclination_deg = np.median([orbit.inclination_deg for orbit in shell])
    return f"{inclination_deg:.1f}°, {np.median([orbit.altitude_km for orbit in shell]):.0f} km"


def _outside(
    orbits: Mapping[int, MeanOrbit],
    settings: ConstellationSettings,
    inclination_deg: float | None,
    altitude_km: float | None,
) -> dict[int, str] | None:
    outside: dict[int, str] = {}
    for key, wanted, tolerance, wording in (
        ("inclination_deg", inclination_deg, settings.inclination_tolerance_deg, _INCLINED),
        ("altitude_km", altitude_km, settings.altitude_tolerance_km, _FLIES),
    ):
        values = {i: getattr(orbit, key) for i, orbit in orbits.items() if i not in outside}
        band = _band(np.sort(list(values.values())), tolerance, wanted)
        if band is None:
            return None
        low, high = band
        middle = np.median([value for value in values.values() if low <= value <= high])
        for i, value in values.items():
            if not low <= value <= high:
                outside[i] = wording.format(value, middle)
    return outside


def _band(values: Floats, tolerance: float, wanted: float | None) -> tuple[float, float] | None:
    """The range of one cluster in the sorted `values`."""
    crowd = np.searchsorted(values, values + tolerance, "right")
    crowd -= np.searchsorted(values, values - tolerance, "left")
    centre = values[crowd.argmax()]
    if wanted is not None:
        nearby = np.where(np.abs(values - wanted) <= _REACH * tolerance, crowd, 0)
        if not nearby.any():
            return None
        there = np.count_nonzero(np.abs(values - wanted) <= tolerance)
        centre = wanted if there > _STRAGGLERS * nearby.max() else values[nearby.argmax()]
    close = values[np.abs(values - centre) <= tolerance]
    middle = float(close[len(close) // 2])
    low, high = middle - tolerance, middle + tolerance
    if wanted is None:
        # Some operators fly each plane a few kilometres above the last.
        crowded = values[crowd >= _CROWDED * crowd.max()]
        runs = np.split(crowded, np.flatnonzero(np.diff(crowded) > tolerance) + 1)
        run = next(run for run in runs if run[0] <= centre <= run[-1])
        low, high = min(low, run[0]), max(high, run[-1])
    return low, high
