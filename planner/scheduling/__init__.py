"""Paths, targets, residence times and jitter bounds for a problem's flows."""

from planner.scheduling.admission import Admission, Scheduler
from planner.scheduling.first_plan import schedule
from planner.scheduling.layout import overlap_slots
from planner.scheduling.registry import ALGORITHMS, register
from planner.scheduling.rolling import extend, replan

__all__ = [
    "ALGORITHMS",
    "Admission",
    "Scheduler",
    "extend",
    "overlap_slots",
    "register",
    "replan",
    "schedule",
]
