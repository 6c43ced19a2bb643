from collections import Counter

import pytest

from node_agent.faults import FaultBook
from node_agent.node import Node, Surroundings
from node_agent.port import Port
from node_agent.repair_lane import RepairLane
from node_agent.timeline import Timeline
from proto import records
from proto.bench import Fault, Hardware, LinkSlot
from proto.frame import Frame
from proto.table import DELIVER, Entry, Source, Table

US, MS, SECOND = 10**3, 10**6, 10**9
C = 120 * US


def hardware(moving=False, buffer_bytes=10**6, **more):
    return Hardware(0, 1, 0.0, 0, 0.0, 1, 1, SECOND, SECOND, moving, buffer_bytes, MS, **more)


def port_with(*slots, faults=(), **settings):
    port = Port(hardware(**settings), 1, Counter(), None)
    port.wire.set_slots(slots or [LinkSlot(1, 0, 10**8, (10 * MS,))])
    port.wire.set_faults(FaultBook(faults))
    return port


def send(port, now_ns, slot=0, size_bytes=1500):
    frame = Frame(0, 0, slot, 1, size_bytes)
    return port.send(frame, now_ns) or (frame.queue_ns, frame.landed_ns)


def test_frames_queue_behind_each_other_until_the_buffer_is_full():
    port = port_with(buffer_bytes=3000)
    assert [send(port, 0, size_bytes=size) for size in (1500, 750, 1500, 64)] == [
        (0, C + 10 * MS),
        (C, C + C // 2 + 10 * MS),
        (C + C // 2, 2 * C + C // 2 + 10 * MS),
        "buffer_full",
    ]


def test_on_a_static_graph_a_frame_sees_its_own_slots_delay():
    port = port_with(LinkSlot(1, 0, 10**8, (10 * MS,)), LinkSlot(1, 1, 10**8, (30 * MS,)))
    assert send(port, 5 * SECOND, slot=0) == (0, 5 * SECOND + C + 10 * MS)
    assert send(port, 6 * SECOND, slot=2) == "link_down"


def test_on_an_orbit_the_delay_moves_with_true_time():
    port = port_with(LinkSlot(1, 0, 10**8, (10 * MS, 11 * MS, 10 * MS)), moving=True)
    delays = [send(port, at)[1] - at - C for at in (0, 250 * MS, 500 * MS, 875 * MS)]
    assert delays == [10 * MS, 10_500 * US, 11 * MS, 10_250 * US]


def test_a_frame_is_lost_if_the_orbit_takes_the_link_from_under_it():
    port = port_with(LinkSlot(1, 0, 10**8, (10 * MS,) * 2, ((500 * MS, 600 * MS),)), moving=True)
    fates = [send(port, at * MS) for at in (489, 491, 599, 600, 995)]
    assert [fate == "link_down" for fate in fates] == [False, True, True, False, True]


def test_a_cut_loses_exactly_the_frames_on_the_link():
    cut = [Fault(100 * MS, "link_down", 1, 0), Fault(200 * MS, "link_up", 0, 1)]
    last_safe_ns = 100 * MS - C - 10 * MS
    fates = [send(port_with(faults=cut), at) for at in (last_safe_ns, last_safe_ns + 1, 200 * MS)]
    assert [fate == "link_down" for fate in fates] == [False, True, False]


def test_a_repaired_frame_is_cut_off_by_a_scheduled_one_and_sent_again():
    port, timeline, left = port_with(), Timeline(), []
    lane = RepairLane(port, timeline, 10**6, lambda f, at, cause: left.append((at, f.landed_ns)))
    lane.offer(Frame(0, 0, 0, 1, 1500), 0)
    assert send(port, 50 * US) == (0, 50 * US + C + 10 * MS)
    timeline.advance(SECOND)
    assert left == [(50 * US + C, 50 * US + 2 * C + 10 * MS)]


@pytest.mark.parametrize(
    ("offers", "taken_ms", "refused"),
    [
        ([(0, 100), (10, 100), (25, 100)], [0, 10, 25], {}),
        ([(0, 100), (7, 100), (14, 100)], [0, 10], {"ingress_refused_too_soon": 1}),
        ([(0, 101), (1, 100)], [1], {"ingress_refused_too_large": 1}),
        ([(1000, 1)], [], {"ingress_refused_not_running": 1}),
    ],
)
def test_an_application_is_policed_to_its_flows_period_and_size(offers, taken_ms, refused):
    timeline, seen = Timeline(), []
    world = Surroundings(timeline, seen.append, None, None)
    node = Node(hardware(ingress=((0, ("127.0.0.1", 1)),)), world)
    entries, sources = (Entry(0, 0, 1, DELIVER, 0),), (Source(0, 10 * MS, 0, 100, ((0, 1),)),)
    node.install(Table("s", 1, "residence", SECOND, 1, 0, 0, MS, entries, sources), 0)
    node.start(0, 0)
    for at_ms, size in offers:
        node.sources.offer(0, bytes(size), at_ms * MS)
    timeline.advance(2 * SECOND)
    assert [r[5] // MS for r in seen if r[0] == records.SENT] == taken_ms
    assert node.counts == refused


def test_a_stalled_hosts_burst_is_not_counted_as_queueing_but_a_real_collision_is():
    port, shares = port_with(), []
    for punctual_ns in (0, 10 * MS, 20 * MS, 20 * MS):  # All are released at 25 ms.
        behind_ns = port.free_ns - 25 * MS
        send(port, 25 * MS)
        shares.append(port.hosts_share_ns(punctual_ns, behind_ns))
    assert shares == [0, C, 2 * C, 2 * C]
