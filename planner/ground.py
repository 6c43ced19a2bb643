"""The ground service: the controller, connected to the nodes over MQTT."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence

from planner.controller import Controller, Orders
from proto.channel import Channel
from proto.codec import Refused
from proto.table import Status

_TICK_S = 0.25


class Ground:
    def __init__(
        self,
        controller: Controller,
        channel: Channel,
        nodes: Sequence[str],
        session: str,
        observe: Callable[[Orders], None],
    ) -> None:
        """`observe` sees all orders before any node does."""
        self._controller, self._channel, self._observe = controller, channel, observe
        self._nodes, self._session = nodes, session
        self._statuses: dict[int, Status] = {}
        self._serials: dict[int, int] = {}
        self._news = asyncio.Event()
        self.unacknowledged = list(range(len(nodes)))
        """The nodes that do not have their newest table."""
        channel.listen(channel.topics.status(), Status, self._on_status)

    async def run(self, now_ns: Callable[[], int]) -> None:
        """Serve until cancelled. `now_ns` gives 0 until traffic starts."""
        # Planning runs in a thread, so that the connection is kept up meanwhile.
        self._carry_out(await asyncio.to_thread(self._controller.begin))
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_TICK_S):
                    await self._news.wait()
            self._news.clear()
            statuses, self._statuses = list(self._statuses.values()), {}
            if statuses or self._controller.next_step_ns <= now_ns():
                self._carry_out(await asyncio.to_thread(self._controller.step, now_ns(), statuses))

    def _carry_out(self, orders: Orders) -> None:
        self._observe(orders)
        for node, table in orders.tables.items():
            topic = self._channel.topics.table(self._nodes[node])
            self._channel.publish(topic, table, retain=True)
        self.unacknowledged = self._controller.unacknowledged

    def _on_status(self, status: Status) -> None:
        if max([status.node, *status.down]) >= len(self._nodes):
            raise Refused("malformed")
        if status.session != self._session or status.serial < self._serials.get(status.node, 0):
            raise Refused("stale")
        self._serials[status.node] = status.serial
        self._statuses[status.node] = status
        self._news.set()
