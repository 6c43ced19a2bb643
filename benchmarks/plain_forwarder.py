"""The yardstick: the same plan carried by ordinary asyncio, one process a node.

Frames are held with `loop.call_at`. Links are stamped as in the product, from the instant that
a frame really left, so the error is the sum of the timers' lateness along the path. It has no
ports, signatures, records or control plane, which only flatters it.

Run as a module with a plan.json and a number of seconds; it prints each frame's error in ns.
"""

import asyncio
import json
import multiprocessing
import socket
import struct
import sys
from pathlib import Path
from time import monotonic_ns
from typing import Any

_HEADER = struct.Struct("!IIqq")
"""Flow, hop, when it lands, and the lateness so far."""
_START_AFTER_NS = 2 * 10**9


class _Forwarder(asyncio.DatagramProtocol):
    def __init__(self, flows: list[dict[str, Any]], sockets: dict[str, socket.socket]) -> None:
        self._flows, self._loop = flows, asyncio.get_running_loop()
        self._addresses = {name: udp.getsockname() for name, udp in sockets.items()}
        self.errors_ns: list[int] = []

    def connection_made(self, transport: Any) -> None:
        self._transport = transport

    def datagram_received(self, data: bytes, _: object) -> None:
        self._hold(*_HEADER.unpack_from(data))

    def source(self, flow: int, sent_ns: int, end_ns: int) -> None:
        self._hold(flow, 0, sent_ns, 0)
        next_ns = sent_ns + self._flows[flow]["period_ns"]
        if next_ns < end_ns:
            self._loop.call_at(sent_ns / 1e9, self.source, flow, next_ns, end_ns)

    def _hold(self, flow: int, hop: int, landed_ns: int, late_ns: int) -> None:
        due_ns = landed_ns + self._flows[flow]["slots"][0]["residence_ns"][hop]
        self._loop.call_at(due_ns / 1e9, self._release, flow, hop, due_ns, late_ns)

    def _release(self, flow: int, hop: int, due_ns: int, late_ns: int) -> None:
        now_ns, route = monotonic_ns(), self._flows[flow]["slots"][0]
        late_ns += now_ns - due_ns
        links = len(route["path"]) - 1
        if hop == links:
            self.errors_ns.append(abs(late_ns))
            return
        link_ns = (route["delay_ns"] - sum(route["residence_ns"])) // links
        header = _HEADER.pack(flow, hop + 1, now_ns + link_ns, late_ns)
        datagram = header.ljust(self._flows[flow]["frame_bytes"], b"\0")
        self._transport.sendto(datagram, self._addresses[route["path"][hop + 1]])


def main(plan: Path, seconds: float) -> None:
    flows = [flow for flow in json.loads(plan.read_text())["flows"] if flow["admitted"]]
    names = {name for flow in flows for name in flow["slots"][0]["path"]}
    sockets = {name: socket.socket(type=socket.SOCK_DGRAM) for name in names}
    for udp in sockets.values():
        udp.bind(("127.0.0.1", 0))
    start_ns = monotonic_ns() + _START_AFTER_NS
    end_ns = start_ns + int(seconds * 1e9)
    context = multiprocessing.get_context("fork")
    results: multiprocessing.Queue[list[int]] = context.Queue()

    async def node(name: str) -> None:
        forwarder = _Forwarder(flows, sockets)
        await asyncio.get_running_loop().create_datagram_endpoint(
            lambda: forwarder, sock=sockets[name]
        )
        for index, flow in enumerate(flows):
            if flow["source"] == name:
                forwarder.source(index, start_ns + flow["phase_ns"], end_ns)
        await asyncio.sleep((end_ns - monotonic_ns()) / 1e9 + 0.5)
        results.put(forwarder.errors_ns)

    for name in names:
        context.Process(target=lambda n: asyncio.run(node(n)), args=(name,), daemon=True).start()
    print(json.dumps([error for _ in names for error in results.get(timeout=seconds + 60)]))


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]))
