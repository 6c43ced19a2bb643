"""What the readers return. Each record knows its place, for later messages."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class ListedLink:
    place: str
    a: str
    b: str
    slot: int | None = None
    """None for every slot."""
    delay_ns: int = 0
    bandwidth_bps: int | None = None


@dataclass(frozen=True)
class LinkList:
    links: list[ListedLink]
    processing_ns: int | None = None
    """Where the file gives the nodes' processing time too."""


@dataclass(frozen=True, slots=True)
class FlowRequest:
    """A flow as a file gives it. None stands for the scenario's default."""

    place: str
    id: str
    source: str
    destination: str
    period_ns: int | None = None
    frame_bytes: int | None = None
    deadline_ns: int | None = None
    phase_ns: int = 0


@dataclass(frozen=True, slots=True)
class Station:
    """A ground station, on WGS84."""

    place: str
    name: str
    latitude_deg: float
    longitude_deg: float
    altitude_m: float
    min_elevation_deg: float
