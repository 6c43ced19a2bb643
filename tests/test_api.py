import networkx as nx
import numpy as np
import pytest

import crt


def test_a_user_can_assert_on_a_handover(tmp_path):
    results = crt.simulate("detour", tmp_path)
    (handover,) = results.handovers
    assert (handover.old_path, handover.new_path) == (("A", "B", "D"), ("A", "C", "D"))
    assert (handover.lost, handover.delay_step_ns) == (0, 0)
    assert np.all(results.frames("f1")["delay_ns"] == 60_540_000)


def test_overrides_are_python_values():
    fault = {"at_s": np.float64(1), "link_down": ("B", "D")}
    experiment = crt.load("detour", {"clocks.nodes": {"B": 7}, "faults": [fault], "seed": 2})
    assert experiment.drift_ppm[experiment.topology.nodes.index("B")] == 7
    assert experiment.faults[0].link_down == ["B", "D"]
    with pytest.raises(crt.InputError, match="seed"):
        crt.load("detour", {"seed": None})


def test_the_topology_is_a_networkx_graph():
    assert nx.shortest_path(crt.graph("detour", 0), "A", "D", "delay_ns") == ["A", "B", "D"]
    assert crt.graph("detour", 1).degree("B") == 0


def test_a_plugged_in_scheduler_chooses_the_paths():
    def longest_first(admission, flows):
        for flow in flows:
            admission.admit(flow, lambda slot, f=flow: reversed(admission.candidates(f, slot)))

    crt.register_scheduler("longest-first", longest_first)
    experiment = crt.load("detour", {"planner.algorithm": "longest-first"})
    (flow,) = crt.plan(experiment).flows
    assert [experiment.topology.nodes[node] for node in flow.routes[0].path] == ["A", "C", "D"]
    assert flow.handovers == 0


def test_a_live_run_from_python(tmp_path):
    results = crt.run("merge", tmp_path, dilation=1)
    assert (results.summary["sent"], results.summary["lost"]) == (800, 0)
