"""Things to do, in order of true time. The simulator and the live pacer each work through one."""

from collections.abc import Callable
from heapq import heapify, heappop, heappush
from itertools import count
from typing import Any

Action = Callable[[Any, int], None]
"""Called with its argument and the true time at which it really runs."""


class Timeline:
    def __init__(self) -> None:
        self.heap: list[tuple[int, int, Action, Any]] = []
        self.order = count()
        """Breaks ties, so that runs repeat."""

    def at(self, due_ns: int, action: Action, argument: Any = None) -> None:
        heappush(self.heap, (due_ns, next(self.order), action, argument))

    def take(self, action: Action, chosen: Callable[[Any], bool] = lambda _: True) -> list[Any]:
        """Call off the chosen events of `action`; return their arguments in order of time."""
        taken = sorted(e for e in self.heap if e[2] == action and chosen(e[3]))
        if taken:
            orders = {event[1] for event in taken}
            self.heap[:] = [event for event in self.heap if event[1] not in orders]
            heapify(self.heap)
        return [event[3] for event in taken]

    def advance(self, until_ns: int) -> None:
        """Virtual time: run everything due before `until_ns`, each exactly when it is due."""
        heap = self.heap
        while heap and heap[0][0] < until_ns:
            due_ns, _, action, argument = heappop(heap)
            action(argument, due_ns)
