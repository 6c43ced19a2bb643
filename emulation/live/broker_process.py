"""The embedded broker's process. It serves the listening socket that it is handed."""

import asyncio
import hmac
import logging
import os
import socket
import sys
from typing import Any

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker
from amqtt.plugins.base import BaseAuthPlugin

from node_agent.tuning import allow_many_sockets


class RunPassword(BaseAuthPlugin):  # type: ignore[misc]
    async def authenticate(self, *, session: Any) -> bool:
        given, expected = session.password or "", os.environ["CRT_BROKER_PASSWORD"]
        return hmac.compare_digest(given.encode(), expected.encode())


class _Broker(Broker):  # type: ignore[misc]
    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Any
    ) -> None:
        # amqtt would give a new client the retained messages of everyone's subscriptions.
        if any(holder is session for holder, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


async def _serve(listener: socket.socket) -> None:
    broker = _Broker(
        {
            "listeners": {"default": {"type": "external"}},
            "plugins": {f"{__name__}.RunPassword": {}},
        }
    )
    await broker.start()

    async def connected(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        adapters = StreamReaderAdapter(reader), StreamWriterAdapter(writer)
        await broker.external_connected(*adapters, "default")

    asyncio.get_running_loop().add_reader(sys.stdin, os._exit, 0)
    server = await asyncio.start_server(connected, sock=listener, backlog=4096)
    await server.serve_forever()


if __name__ == "__main__":
    logging.disable()
    allow_many_sockets()
    asyncio.run(_serve(socket.socket(fileno=int(sys.argv[1]))))
