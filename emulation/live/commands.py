"""The bench's answer to `crt inject`."""

from pydantic import ValidationError

from emulation.faults import resolve
from emulation.live.stage import Stage
from emulation.results.collector import Collector
from emulation.settings import FaultSettings
from proto.bench import Command, Reply
from proto.channel import Channel
from proto.codec import Refused
from proto.errors import InputError, suggest
from proto.units import SECOND

_DELIVERY_S = 0.3


class Commands:
    def __init__(self, channel: Channel, stage: Stage, collector: Collector) -> None:
        self._channel, self._stage, self._collector = channel, stage, collector
        self._seen: set[str] = set()
        channel.listen(channel.topics.command(), Command, self._on_command)

    def _on_command(self, command: Command) -> None:
        if command.session != self._stage.run.session or command.id in self._seen:
            raise Refused("stale")
        self._seen.add(command.id)
        try:
            reply = Reply(command.session, command.id, self._inject(command))
        except InputError as error:
            reply = Reply(command.session, command.id, error=str(error))
        self._channel.publish(self._channel.topics.reply(), reply)

    def _inject(self, command: Command) -> int:
        stage, world = self._stage, self._collector.world
        # A link works out each frame's fate as it leaves, so a fault must be known to every
        # node before the first frame that it can touch.
        dilation = stage.time.dilation if stage.time else 1
        soonest_s = (stage.now_ns() + min(world.drain_ns, SECOND)) / SECOND + _DELIVERY_S / dilation
        try:
            settings = FaultSettings.model_validate({"at_s": round(soonest_s, 6), **command.fault})
        except ValidationError as error:
            first = error.errors()[0]
            key = str(first["loc"][0])
            if first["type"] == "extra_forbidden":
                hint = suggest(key, FaultSettings.model_fields)
                raise InputError(f'"{key}" is not a key of a fault.{hint}') from None
            raise InputError(f"{key}: {first['msg']}") from None
        if settings.at_s < round(soonest_s, 6):
            raise InputError(
                f"at_s = {settings.at_s:g} is too soon; the earliest is {soonest_s:.1f}"
            )
        faults = resolve(settings, world.experiment, "the fault")
        stage.add_faults(faults)
        self._collector.faults(faults)
        return faults[0].at_ns
