"""What a live run says of its host, on hosts described by arithmetic."""

from collections import Counter
from types import SimpleNamespace

import pytest

from emulation.results.histogram import Histogram
from emulation.results.summary import Circumstances, _verdict
from tests.bench import MS, US


def verdict(late_ns, uncertainty_ns=0, causes=(), **host):
    lateness = Histogram()
    lateness.add_all(late_ns)
    ledger = SimpleNamespace(
        totals={"sent": len(late_ns) + len(causes), "lost": len(causes)},
        causes=Counter(causes),
        host_lateness=lateness,
        worst_uncertainty_ns=uncertainty_ns,
    )
    return _verdict(SimpleNamespace(ledger=ledger), Circumstances("run", 1, "", 1, MS, host))


@pytest.mark.parametrize(
    ("late_frames", "uncertainty_ns", "causes", "trusted"),
    [
        (9, 0, [], True),
        (11, 0, [], False),
        (0, 950 * US, [], False),
        (0, 0, ["link_down"], True),
        (0, 0, ["unknown"], False),
    ],
)
def test_trust_needs_99_percent_within_the_accuracy_and_no_frame_dropped_by_the_host(
    late_frames, uncertainty_ns, causes, trusted
):
    late_ns = [5 * MS] * late_frames + [100 * US] * (1000 - late_frames)
    assert verdict(late_ns, uncertainty_ns, causes)[0] is trusted


def test_a_hypervisor_is_blamed_only_if_it_took_time():
    assert "withheld 12% of the cores' time" in verdict([5 * MS], steal_percent=12.3)[1]
    assert "Stop other work" in verdict([5 * MS], steal_percent=0.2)[1]
