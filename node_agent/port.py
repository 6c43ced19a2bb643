"""An output port: a FIFO at the link's rate, with a finite buffer."""

from collections import Counter
from collections.abc import Callable
from math import floor

from node_agent.background import BestEffort
from node_agent.faults import FOREVER
from node_agent.wire import Conditions, Wire
from proto.bench import Hardware
from proto.frame import Frame
from proto.records import BUFFER_FULL, LINK_DOWN
from proto.units import SECOND, transmission_ns


class Port:
    """Works out at once, in true time, when a frame will be sent and when it will land."""

    __slots__ = (
        "_bandwidth_bps",
        "_best_effort",
        "_buffer_bytes",
        "_buffer_ns",
        "_calm_from_ns",
        "_calm_until_ns",
        "_clear_until_ns",
        "_conditions",
        "_delay_ns",
        "_shared",
        "_since_ns",
        "_size_bytes",
        "_slope",
        "_slot",
        "_static",
        "_transmission_ns",
        "_valid_until_ns",
        "carry",
        "free_ns",
        "wire",
    )

    def __init__(
        self,
        hardware: Hardware,
        neighbour: int,
        counts: Counter[str],
        carry: Callable[[Frame], None],
    ) -> None:
        self.carry = carry
        self.wire = Wire(hardware, neighbour)
        self.free_ns = -FOREVER
        """When the last frame accepted will have left."""
        self._buffer_bytes = hardware.buffer_bytes
        self._best_effort = (
            BestEffort(hardware, hardware.background, neighbour, counts)
            if hardware.background
            else None
        )
        self._shared = bool(hardware.background and hardware.background.protection == "none")
        # The port's latest busy stretch, had the host released every frame on time.
        self._calm_from_ns = self._calm_until_ns = -FOREVER
        # The wire's conditions, and one size's transmission time, kept for as long as they hold.
        self._slot = self._size_bytes = -1
        self._since_ns = self._valid_until_ns = self._clear_until_ns = -FOREVER
        self._bandwidth_bps = self._buffer_ns = self._delay_ns = self._transmission_ns = 0
        self._slope = 0.0
        self._static = not hardware.moving
        self._conditions: dict[int, Conditions] = {}
        """Of a static link, by slot: frames of two slots take turns after a boundary."""

    def wire_changed(self) -> None:
        self._valid_until_ns = -FOREVER
        self._conditions.clear()

    def send(self, frame: Frame, now_ns: int) -> str:
        """Stamp the frame's queueing and landing. Return why it is lost, or nothing."""
        start_ns = self.free_ns
        if start_ns < now_ns:
            start_ns = now_ns
        if (
            start_ns >= self._valid_until_ns
            or (self._static and frame.slot != self._slot)
            or frame.size_bytes != self._size_bytes
        ) and not self._tune(frame, start_ns):
            return LINK_DOWN
        if self._best_effort:
            start_ns = self._best_effort.admit(
                frame.landed_ns, now_ns, self.free_ns, self._bandwidth_bps
            )
        if start_ns != now_ns:
            if start_ns - now_ns > self._buffer_ns and not self._only_a_burst(frame, now_ns):
                return BUFFER_FULL
            frame.queue_ns += start_ns - now_ns
        self.free_ns = end_ns = start_ns + self._transmission_ns
        frame.landed_ns = landed_ns = (
            end_ns + self._delay_ns + floor(self._slope * (start_ns - self._since_ns))
        )
        if landed_ns < self._clear_until_ns:
            return ""
        return self.wire.fate(now_ns, start_ns, end_ns, landed_ns)

    def hosts_share_ns(self, punctual_ns: int, behind_ns: int) -> int:
        """How much of the last frame's wait a punctual host would have spared it.

        The frame should have come at `punctual_ns`, and waited `behind_ns` for other scheduled
        frames. A host that stalls releases a burst, and that queue is not the network's doing.
        """
        wait_ns = 0
        if punctual_ns >= self._calm_until_ns:
            self._calm_from_ns = punctual_ns
            self._calm_until_ns = punctual_ns + self._transmission_ns
        elif punctual_ns + self._transmission_ns > self._calm_from_ns:
            wait_ns = self._calm_until_ns - punctual_ns
            self._calm_until_ns += self._transmission_ns
        return behind_ns - wait_ns if behind_ns > wait_ns and not self._shared else 0

    def _only_a_burst(self, frame: Frame, now_ns: int) -> bool:
        """Whether the buffer would have had room on a punctual host."""
        punctual_ns = max(now_ns - frame.host_late_ns, self._calm_from_ns)
        has_room = self._calm_until_ns - punctual_ns <= self._buffer_ns
        return frame.host_late_ns > 0 and has_room and not self._shared

    def _tune(self, frame: Frame, start_ns: int) -> bool:
        if start_ns >= self._valid_until_ns or (self._static and frame.slot != self._slot):
            conditions = self._conditions.get(frame.slot)
            if conditions is None or start_ns >= conditions.valid_until_ns:
                conditions = self.wire.conditions(frame.slot, start_ns)
                if conditions is None:
                    return False
                if self._static:
                    self._conditions[frame.slot] = conditions
            (
                self._bandwidth_bps,
                self._delay_ns,
                self._slope,
                self._valid_until_ns,
                self._clear_until_ns,
            ) = conditions
            self._slot, self._since_ns = frame.slot, start_ns
            self._buffer_ns = self._buffer_bytes * 8 * SECOND // self._bandwidth_bps
        self._size_bytes = frame.size_bytes
        self._transmission_ns = transmission_ns(frame.size_bytes, self._bandwidth_bps)
        return True
