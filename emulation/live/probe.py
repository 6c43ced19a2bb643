"""Measures how late this host wakes agents that handle frames at a given rate.

Run as a module with: processes, frames a second among them all, seconds. Each process does an
agent's work for a frame, on an agent's pacer, sending to its own loopback socket.
"""

import json
import os
import random
import sys
import time
from contextlib import suppress

from node_agent import tuning
from node_agent.pacer import Pacer
from node_agent.satellite import open_udp
from proto.frame import Frame, FrameCodec
from proto.units import MS, SECOND

_FORKING_NS_EACH = 2 * MS
_MOST_SAMPLES = 20_000


def _work(begin_ns: int, span_ns: int, per_s: float) -> tuple[list[int], int]:
    """How late each frame was, and the processor time that they took."""
    tuning.sharpen_timers()
    pacer, codec, udp = Pacer(), FrameCodec(b"", "probe"), open_udp(("127.0.0.1", 0))
    pacer.warning_ns, address = 7 * MS, udp.getsockname()
    lateness_ns: list[int] = []
    gap = random.Random().expovariate

    def release(due_ns: int, now_ns: int) -> None:
        udp.sendto(codec.encode(Frame(0, 0, 0, 0, 1500)), address)
        if due_ns >= begin_ns:
            lateness_ns.append(now_ns - due_ns)
        due_ns += int(gap(per_s) * SECOND)
        if due_ns < begin_ns + span_ns and now_ns < begin_ns + 2 * span_ns:
            pacer.timeline.at(due_ns, release, due_ns)

    def drain() -> None:
        with suppress(BlockingIOError):
            while True:
                codec.decode(udp.recv(65_535))

    pacer.add_inlet(udp, drain)
    # The first frame of a forked process is slow while its pages are copied.
    release(begin_ns - SECOND * 100, 0)
    pacer.timeline.take(release)
    first_ns = begin_ns + int(gap(per_s) * SECOND)
    if first_ns < begin_ns + span_ns:
        pacer.timeline.at(first_ns, release, first_ns)
    pacer.select(max(begin_ns - time.monotonic_ns(), 0) / SECOND)
    used_ns = time.process_time_ns()
    pacer.select(max(begin_ns + span_ns - time.monotonic_ns(), 0) / SECOND + 0.005)
    while pacer.timeline.heap:
        pacer.select(0.01)
    return lateness_ns, time.process_time_ns() - used_ns


def main(processes: int, per_s: float, seconds: float) -> None:
    begin_ns = time.monotonic_ns() + 20 * MS + processes * _FORKING_NS_EACH
    pipes = []
    for _ in range(processes):
        reading, writing = os.pipe()
        if os.fork() == 0:
            try:
                with open(writing, "w") as pipe:
                    json.dump(_work(begin_ns, int(seconds * SECOND), per_s / processes), pipe)
            finally:
                os._exit(0)
        os.close(writing)
        pipes.append(reading)
    lateness_ns, used_ns = [], 0
    for reading in pipes:
        with open(reading) as pipe:
            samples, used = json.load(pipe)
        lateness_ns += samples
        used_ns += used
    for _ in pipes:
        os.wait()
    kept = random.sample(lateness_ns, min(len(lateness_ns), _MOST_SAMPLES))
    print(json.dumps({"lateness_ns": kept, "busy_cores": used_ns / (seconds * SECOND)}))


if __name__ == "__main__":
    main(int(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3]))
