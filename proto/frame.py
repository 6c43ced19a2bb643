"""A frame, and its form as a UDP datagram."""

import struct
from hashlib import blake2s
from hmac import compare_digest
from typing import Final

from proto.codec import Refused

FORMAT = 1
BACKUP: Final = 1
DETOUR: Final = 2
REPAIR_NAMES = ("", "backup", "detour")

_HEADER = struct.Struct("!BBBxIIIIHHHHqqqqqq")
_MAC_BYTES = 8
_BODY_AT = _MAC_BYTES + _HEADER.size
_PADDING = memoryview(bytes(65_536))


def route_tag(flow: int, slot: int, version: int) -> int:
    """One number for the three that choose a table entry."""
    return (version << 32 | slot) << 32 | flow


class Frame:
    """One frame on its way. It is mutable, since a simulation hands it from node to node."""

    __slots__ = (
        "arrived_local_ns",
        "detour",
        "due_ns",
        "flow",
        "hops",
        "host_late_ns",
        "ideal_local_ns",
        "landed_ns",
        "next",
        "payload",
        "queue_ns",
        "repair",
        "sent_ns",
        "seq",
        "size_bytes",
        "slot",
        "tag",
        "traced",
        "uncertainty_ns",
        "used_ns",
        "version",
    )

    def __init__(self, flow: int, seq: int, slot: int, version: int, size_bytes: int) -> None:
        # What a satellite reads and writes.
        self.flow = flow
        self.seq = seq
        self.slot = slot
        self.version = version
        self.size_bytes = size_bytes
        self.tag = route_tag(flow, slot, version)
        self.used_ns = 0
        """How far behind its schedule the frame left the last node, on that node's clock."""
        self.repair = 0
        self.detour: tuple[int, ...] = ()
        """A repaired frame's path, from the node that repaired it to the destination."""
        self.payload = b""

        # The bench's stamps, in true time. The forwarding core never reads them.
        self.sent_ns = 0
        self.landed_ns = 0
        self.queue_ns = 0
        self.host_late_ns = 0
        self.uncertainty_ns = 0
        self.hops = 0
        self.traced = False

        # Notes of the node that holds the frame. They cross no wire.
        self.next = 0
        self.arrived_local_ns = 0
        self.ideal_local_ns = 0
        self.due_ns = 0


class FrameCodec:
    """Writes and reads the datagrams of one session, and refuses all others."""

    def __init__(self, key: bytes, session: str) -> None:
        secret = blake2s(key + b"\0frames\0" + session.encode()).digest()
        self._keyed = blake2s(key=secret, digest_size=_MAC_BYTES)

    def encode(self, frame: Frame) -> bytes:
        """The datagram, padded to the frame's full size."""
        signed = _HEADER.pack(
            FORMAT, frame.repair, frame.traced,
            frame.flow, frame.seq, frame.slot, frame.version,
            frame.size_bytes, frame.hops, len(frame.detour), len(frame.payload),
            frame.used_ns, frame.sent_ns, frame.landed_ns,
            frame.queue_ns, frame.host_late_ns, frame.uncertainty_ns,
        )  # fmt: skip
        if frame.detour:
            signed += struct.pack(f"!{len(frame.detour)}I", *frame.detour)
        signed += frame.payload
        mac = self._keyed.copy()
        mac.update(signed)
        missing = frame.size_bytes - _MAC_BYTES - len(signed)
        return b"".join((mac.digest(), signed, _PADDING[: missing if missing > 0 else 0]))

    def decode(self, datagram: bytes) -> Frame:
        if len(datagram) < _BODY_AT:
            raise Refused("malformed")
        (
            form, repair, traced, flow, seq, slot, version, size_bytes, hops, nodes, carried,
            used_ns, sent_ns, landed_ns, queue_ns, host_late_ns, uncertainty_ns,
        ) = _HEADER.unpack_from(datagram, _MAC_BYTES)  # fmt: skip
        payload_at = _BODY_AT + 4 * nodes
        end = payload_at + carried
        mac = self._keyed.copy()
        mac.update(datagram[_MAC_BYTES:end])
        if not compare_digest(mac.digest(), datagram[:_MAC_BYTES]):
            raise Refused("forged")
        if form != FORMAT or repair > DETOUR or len(datagram) < max(end, size_bytes):
            raise Refused("malformed")
        frame = Frame(flow, seq, slot, version, size_bytes)
        frame.repair = repair
        frame.traced = traced
        frame.hops = hops
        frame.used_ns = used_ns
        frame.sent_ns = sent_ns
        frame.landed_ns = landed_ns
        frame.queue_ns = queue_ns
        frame.host_late_ns = host_late_ns
        frame.uncertainty_ns = uncertainty_ns
        if nodes:
            frame.detour = struct.unpack_from(f"!{nodes}I", datagram, _BODY_AT)
        if carried:
            frame.payload = datagram[payload_at:end]
        return frame
