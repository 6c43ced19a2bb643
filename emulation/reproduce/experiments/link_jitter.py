"""Link-induced jitter against the length of a slot."""

from collections import defaultdict
from collections.abc import Mapping
from statistics import fmean, median

from emulation.reproduce.case import Case, Runs, iridium
from emulation.reproduce.findings import (
    NAMES,
    NOT_GIVEN,
    PAPER_ALGORITHMS,
    WITH_RAMP,
    Basis,
    Findings,
    Panel,
    Row,
    Values,
    by_name,
    pooled,
    spread,
)
from proto.units import US

TITLE = "Link-induced jitter against slot length"
FLOWS = 200
SLOTS_S = (2, 5, 10, 20, 40)
USUAL_SLOT_S = 10
NEARLY_ZERO = 0.01
"""As a share of the best baseline's jitter."""

_FORWARDING = {
    NAMES["crt-fast"]: ("crt-fast", "forwarding.mode=residence"),
    WITH_RAMP: ("crt-fast", "forwarding.ramp=true"),
    **{NAMES[name]: (name, "forwarding.mode=immediate") for name in PAPER_ALGORITHMS[1:]},
}
_ROOM, _STRICT = ("room", 0), ("conflict-free", 0)


def cases(quick: bool) -> dict[tuple[str, int], Case]:
    return {
        (name, slot_s): iridium("link_jitter", FLOWS, *forwarding, f"time.slot_s={slot_s}")
        for name, forwarding in _FORWARDING.items()
        for slot_s in (SLOTS_S[::2] if quick else SLOTS_S)
    } | {_ROOM: iridium("reach", FLOWS), _STRICT: iridium("admitted", FLOWS, "strict")}


def findings(results: Mapping[tuple[str, int], Runs]) -> Findings:
    series: defaultdict[str, dict[float | str, Values]] = defaultdict(dict)
    for (name, slot_s), runs in results.items():
        if name in _FORWARDING:
            series[name][slot_s] = pooled(runs, "jitter_ns", US)

    def medians_us(name: str, slot_s: int, key: str = "jitter_ns") -> list[float]:
        return [median(run[key]) / US for run in results[name, slot_s]]

    fast, baselines = NAMES["crt-fast"], [NAMES[name] for name in PAPER_ALGORITHMS[1:]]
    rows = [_room_row(results[_ROOM], results[_STRICT])]
    for quantity, key in (("slot middles only", "mid_slot_ns"), ("all frames", "jitter_ns")):
        ours = {name: medians_us(name, USUAL_SLOT_S, key) for name in (fast, *baselines)}
        rows.append(
            Row(
                f"Median jitter, {USUAL_SLOT_S} s slots, {quantity}",
                "CRT-Fast nearly zero, others far larger",
                by_name(ours, " µs"),
                Basis.REPLAYED,
                fmean(ours[fast]) <= NEARLY_ZERO * min(fmean(ours[name]) for name in baselines),
                "The paper freezes delays within a slot. Real links keep moving while a hold stays "
                "constant, which leaves a sawtooth that grows with the slot.",
            )
        )
    for slot_s in (SLOTS_S[0], USUAL_SLOT_S, SLOTS_S[-1]):
        ours = {name: medians_us(name, slot_s) for name in (fast, WITH_RAMP, NAMES["spf"])}
        quantity = f"Median jitter with and without the ramp, {slot_s} s slots"
        rows.append(Row(quantity, NOT_GIVEN, by_name(ours, " µs"), Basis.REPLAYED))
    label = "A flow's longest delay less its shortest (µs)"
    return Findings(
        f"{FLOWS} random flows on Iridium over ten slots; the paper's text gives no slot lengths. "
        "So many flows cannot be link-disjoint, so each admitted flow's frames are replayed alone "
        "over the moving links, 21 a slot, with no queues and no clock error. Baselines forward at "
        "once; CRT-Fast holds, and the ramp is our addition that moves holds within a slot. "
        f'"Nearly zero" is taken as {NEARLY_ZERO:.0%} of the best baseline.',
        [Panel("Iridium", Basis.REPLAYED, "Slot length (s)", label, series, "boxes", log="y")],
        rows,
    )


def _room_row(room: Runs, strict: Runs) -> Row:
    fitted = [run["admitted"] for run in strict]
    return Row(
        "Conflict-free flows",
        str(FLOWS),
        f"{spread(fitted)} of {FLOWS} under Strict",
        Basis.PLANNED,
        min(fitted) == FLOWS,
        f"{FLOWS} random flows cross at least {spread([r['fewest_hops'] for r in room], digits=0)} "
        f"links, and Iridium has {room[0]['directed_links']} directed ones. The paper's flows "
        "must be nearly all one hop long, or collisions were switched off.",
    )
