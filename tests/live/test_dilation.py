"""The choice of dilation, on hosts described by arithmetic."""

from math import inf

import pytest

from emulation.live import dilation
from emulation.live.dilation import Choice, Demand, choose
from tests.bench import MS, US


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(dilation, "usable_cores", lambda: 2)


def host(late_ns, cost_s=40e-6):
    return lambda per_s: ([late_ns], per_s * cost_s)


def test_a_quick_idle_host_runs_in_real_time():
    assert choose(Demand(10_000, [5], 66), MS, 2, host(50 * US)) == Choice(1, True)


def test_load_alone_sets_the_dilation_of_a_heavy_run():
    # 216,000 visits of 40 µs are 8.64 cores; 1.2 may be used.
    assert choose(Demand(216_000, [5], 66), MS, 1, host(50 * US)) == Choice(8, True)


def test_one_process_can_use_only_one_core():
    assert choose(Demand(216_000, [5], 1), MS, 1, host(50 * US)).dilation == 15


def test_a_finer_accuracy_takes_the_smallest_dilation_that_meets_it():
    assert choose(Demand(10_000, [5], 66), 100 * US, inf, host(130 * US)) == Choice(7, True)


def test_a_noisy_host_does_not_make_the_run_endless_unless_asked():
    demand, noisy = Demand(10_000, [5], 66), host(20 * MS)
    assert choose(demand, MS, 2, noisy) == Choice(2, False)
    assert choose(demand, MS, inf, noisy).dilation == 100


def test_the_real_probe_handles_frames_at_the_rate_asked():
    with dilation.host_probe(4) as probe:
        lateness_ns, busy_cores = probe(4000)
    assert len(lateness_ns) == pytest.approx(1000, rel=0.25)
    assert min(lateness_ns) >= 0
    assert busy_cores > 0
