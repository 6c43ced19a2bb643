"""Runs the timeline against the host's clock, in the time that asyncio would spend waiting.

asyncio rounds its timers up to a millisecond, eight times one collision. So frames never go
through it: this selector keeps the thread until asyncio has work and no frame is about to be due.
"""

import selectors
import socket
from collections.abc import Callable
from math import floor
from select import select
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
_LONGEST_LEAD_NS = 100 * US
_JUST_READ_NS = 100 * US
_FD_SETSIZE = 1024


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
        self._inlets = selectors.DefaultSelector()
        self._control = [self.fileno()]
        self._frames = [self._inlets.fileno()]
        self._receive: Callable[[], None] = self._find_unread
        self._unread: list[Callable[[], None]] = []
        """Of several inlets, those known to hold a frame. They are read between departures."""
        self._read_at_ns = self._looked_ns = 0
        self._lead_ns = _LONGEST_LEAD_NS // 2

    def add_inlet(self, inlet: socket.socket, receive: Callable[[], None]) -> None:
        """`receive` takes one frame from `inlet`."""
        self._inlets.register(inlet, selectors.EVENT_READ, receive)
        if len(self._inlets.get_map()) == 1 and inlet.fileno() < _FD_SETSIZE:
            self._frames, self._receive = [inlet.fileno()], receive
        else:
            self._frames, self._receive = [self._inlets.fileno()], self._find_unread

    def stop(self) -> None:
        """Handle no more frames. Call it before their sockets are closed."""
        self.timeline.clear()
        self._unread.clear()
        self._frames = self._control
        self._receive = lambda: None
        self._read_at_ns = FOREVER

    def close(self) -> None:
        self._inlets.close()
        super().close()

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        """After a sleep the caches are cold, and each new kind of call costs microseconds. So the
        loop keeps to few, and raises no exception to learn that a socket is empty."""
        heap, pop, receive = self.timeline.heap, self.timeline.pop, self._receive
        origin_ns, dilation, unread = self.clock.origin_ns, self.clock.dilation, self._unread
        control, frames, both = self._control, self._frames, self._control + self._frames
        # A frame carries the instant it lands, so nothing is gained by waking when its datagram
        # comes. It is enough to look in the sockets again before any unread frame can be due.
        blind_ns = min(floor(self.warning_ns * dilation), _LONGEST_SLEEP_NS) - _CONTROL_TURN_NS
        host_ns = monotonic_ns()
        wanted_ns = FOREVER if timeout is None else host_ns + floor(timeout * SECOND)
        while True:
            due_ns = origin_ns + floor(heap[0] * dilation) + 1 if heap else FOREVER
            if host_ns - self._looked_ns > _CONTROL_PATIENCE_NS:
                # Too busy to sleep, so nothing else would notice a message.
                self._looked_ns = host_ns
                if wanted_ns > host_ns and select(control, (), (), 0)[0]:
                    wanted_ns = host_ns
            if wanted_ns <= host_ns and (
                due_ns - host_ns > _CONTROL_TURN_NS or host_ns - wanted_ns > _CONTROL_PATIENCE_NS
            ):
                return super().select(0)
            if due_ns <= host_ns:
                soonest_ns, now_ns = heap[0], floor((host_ns - origin_ns) / dilation)
                action, argument = pop()
                action(argument, now_ns if now_ns > soonest_ns else soonest_ns)
            elif unread:
                unread.pop()()
            elif (
                self._read_at_ns < host_ns - _JUST_READ_NS and due_ns - self._read_at_ns > blind_ns
            ):
                if select(frames, (), (), 0)[0]:
                    receive()
                else:
                    self._read_at_ns = host_ns
            elif due_ns - host_ns > self._lead_ns + _SPIN_NS:
                for_frame = wanted_ns <= host_ns or due_ns < wanted_ns
                wake_ns = due_ns - self._lead_ns if for_frame else wanted_ns
                watched = control if wake_ns - self._read_at_ns <= blind_ns else both
                if wanted_ns <= host_ns:
                    watched = frames
                wait_ns = wake_ns - host_ns if wake_ns < FOREVER // 2 else _LONGEST_SLEEP_NS
                ready = select(watched, (), (), wait_ns / SECOND)[0]
                self._looked_ns = host_ns = monotonic_ns()
                if ready:
                    if frames[0] in ready:
                        receive()
                    if control[0] in ready:
                        wanted_ns = min(wanted_ns, host_ns)
                else:
                    # Learn to ask early by what a wake-up takes: one in five is then too soon.
                    if for_frame and host_ns < due_ns:
                        self._lead_ns = max(self._lead_ns - 4 * US, 0)
                    elif for_frame and self._lead_ns < _LONGEST_LEAD_NS:
                        self._lead_ns += US
                    continue
            host_ns = monotonic_ns()

    def _find_unread(self) -> None:
        self._unread += [key.data for key, _ in self._inlets.select(0)]
