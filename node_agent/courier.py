"""Carries an agent's journal over MQTT, to a bench on another host."""

import asyncio
import contextlib
import random

from proto.bench import Receipt, Records
from proto.channel import Channel
from proto.journal import Journal

INTERVAL_S = 5.0
_HURRIED_S = 1.0
_FEW_BYTES = 64_000


class Courier:
    """Records stay in the journal until the bench's receipt, so no outage loses any."""

    def __init__(self, channel: Channel, agent: str, journal: Journal) -> None:
        self.session = ""
        self._channel, self._journal = channel, journal
        self._agent = agent
        self._receipted, self._hurry = asyncio.Event(), asyncio.Event()
        channel.listen(channel.topics.receipt(agent), Receipt, self._on_receipt)

    async def run(self) -> None:
        """Messages disturb the frames' timing, so they are few, unless records pile up."""
        clock = asyncio.get_running_loop().time
        due_s = clock() + INTERVAL_S * random.random()
        while True:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._hurry.wait(), _HURRIED_S)
            piled_up = self._journal.unread_bytes > _FEW_BYTES
            if self._hurry.is_set() or piled_up or clock() >= due_s:
                due_s = clock() + INTERVAL_S - _HURRIED_S
                self.send()
            if self._hurry.is_set():
                await asyncio.sleep(_HURRIED_S)

    def hurry(self) -> None:
        self._hurry.set()

    def send(self) -> bool:
        """Send what has no receipt yet; False if there is nothing."""
        self._journal.catch_up()
        offset, data = self._journal.unread()
        if data and self.session:
            message = Records(self.session, self._agent, self._journal.stream, offset, data)
            self._channel.publish(self._channel.topics.records(self._agent), message)
        return bool(data)

    async def finish(self) -> None:
        """Return once the bench has everything."""
        while self.send():
            self._receipted.clear()
            await self._receipted.wait()

    def _on_receipt(self, receipt: Receipt) -> None:
        if (receipt.session, receipt.stream) == (self.session, self._journal.stream):
            self._journal.release(receipt.offset)
            self._receipted.set()
