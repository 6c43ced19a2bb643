"""Runs the timeline against the host's clock, in the time that asyncio would spend waiting.

asyncio rounds its timers up to a millisecond, eight times one collision. So frames never go
through it: this selector keeps the thread until asyncio has work and no frame is about to be due.
"""

import select
import selectors
import socket
from collections.abc import Callable
from time import monotonic_ns

from node_agent.faults import FOREVER
from node_agent.timeline import Timeline
from proto.units import MS, SECOND, US

_CONTROL_TURN_NS = 400 * US
"""asyncio gets its turn when the next frame is at least this far off,"""
_CONTROL_PATIENCE_NS = 3 * MS
"""or when it has waited this long."""
_SPIN_NS = 20 * US
"""A sleep this short takes longer than it asks for."""
_LONGEST_SLEEP_NS = SECOND
_BATCH = 256


class HostClock:
    """True emulated time, read from this host's monotonic clock."""

    def __init__(self) -> None:
        self.origin_ns = 0
        """The monotonic clock's reading at true time 0."""
        self.dilation = 1.0

    def now_ns(self) -> int:
        return int((monotonic_ns() - self.origin_ns) / self.dilation)

    def host_ns(self, true_ns: int) -> int:
        return self.origin_ns + int(true_ns * self.dilation) + 1


class Pacer(selectors.DefaultSelector):
    def __init__(self) -> None:
        super().__init__()
        self.timeline = Timeline()
        self.clock = HostClock()
        self.warning_ns = 0
        """No frame is due sooner than this after it was sent, in true time."""
        self._control = [self.fileno()]
        self._inlets = selectors.DefaultSelector()
        self._control_and_inlets = [self.fileno(), self._inlets.fileno()]
        self._only_inlet: Callable[[], None] | None = None
        self._read_at_ns = 0

    def add_inlet(self, inlet: socket.socket, drain: Callable[[], None]) -> None:
        """`drain` takes all the frames waiting in `inlet`."""
        self._inlets.register(inlet, selectors.EVENT_READ, drain)
        self._only_inlet = drain if len(self._inlets.get_map()) == 1 else None

    def close(self) -> None:
        self._inlets.close()
        super().close()

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        heap, clock = self.timeline.heap, self.clock
        origin_ns, dilation = clock.origin_ns, clock.dilation
        # A frame carries the instant it lands, so nothing is gained by waking when its datagram
        # comes. It is enough to look in the sockets again before any unread frame can be due.
        blind_ns = min(int(self.warning_ns * dilation * 0.9), _LONGEST_SLEEP_NS)
        host_ns = monotonic_ns()
        wanted_ns = FOREVER if timeout is None else host_ns + int(timeout * SECOND)
        arrived = False
        while True:
            for _ in range(_BATCH):
                now_ns = int((host_ns - origin_ns) / dilation)
                if not heap or heap[0] > now_ns:
                    break
                action, argument = self.timeline.pop()
                action(argument, now_ns)
                host_ns = monotonic_ns()
            due_ns = origin_ns + int(heap[0] * dilation) + 1 if heap else FOREVER
            if arrived or max(due_ns, host_ns) - self._read_at_ns > blind_ns // 2:
                arrived = False
                self._read_at_ns = host_ns
                self._drain()
                due_ns = origin_ns + int(heap[0] * dilation) + 1 if heap else FOREVER
                host_ns = monotonic_ns()

            if wanted_ns <= host_ns and (
                due_ns - host_ns > _CONTROL_TURN_NS or host_ns - wanted_ns > _CONTROL_PATIENCE_NS
            ):
                return super().select(0)
            if due_ns - host_ns > _SPIN_NS:
                if wanted_ns <= host_ns:
                    wake_ns, watched = due_ns, self._control_and_inlets[1:]
                else:
                    wake_ns = min(due_ns, wanted_ns, host_ns + _LONGEST_SLEEP_NS)
                    blind = wake_ns - self._read_at_ns < blind_ns
                    watched = self._control if blind else self._control_and_inlets
                ready, _, _ = select.select(watched, (), (), (wake_ns - host_ns) / SECOND)
                if ready:
                    arrived = self._control_and_inlets[1] in ready
                    if self._control[0] in ready:
                        wanted_ns = min(wanted_ns, monotonic_ns())
            elif host_ns - self._looked_ns > _CONTROL_PATIENCE_NS:
                # Too busy to sleep, so nothing else would notice a message.
                self._looked_ns = host_ns
                if super().select(0):
                    wanted_ns = min(wanted_ns, host_ns)
            host_ns = monotonic_ns()

    _looked_ns = 0

    def _drain(self) -> None:
        if self._only_inlet:
            self._only_inlet()
        else:
            for key, _ in self._inlets.select(0):
                key.data()
