"""An agent as a process: its event loop, signals and journal."""

import asyncio
import contextlib
import os
import shutil
import signal
import tempfile
from pathlib import Path

from node_agent import tuning
from node_agent.agent import Agent, AgentOptions
from node_agent.pacer import Pacer
from proto.errors import InputError
from proto.journal import Journal

_JOURNAL_BYTES = 2**20


def journal_bytes(nodes: int) -> int:
    return _JOURNAL_BYTES * min(nodes, 8)


def fast_folder(total_bytes: int) -> str | None:
    """Where journals never wait for a disk, if there is room; else None, the usual place."""
    with contextlib.suppress(OSError):
        if os.access("/dev/shm", os.W_OK) and shutil.disk_usage("/dev/shm").free > 2 * total_bytes:
            return "/dev/shm"
    return None


def run_agent(options: AgentOptions, journal_path: Path | None, *, realtime: bool = False) -> bool:
    """Run an agent. True if its run came to an end, False if a signal stopped it first."""
    tuning.allow_many_sockets()
    tuning.sharpen_timers()
    if realtime and not tuning.take_realtime_priority():
        raise InputError("--realtime: not permitted. Raise `ulimit -r`, or leave the flag out.")
    capacity_bytes = journal_bytes(len(options.nodes))
    with contextlib.ExitStack() as stack:
        if journal_path is None:
            folder = tempfile.TemporaryDirectory(prefix="crt-", dir=fast_folder(capacity_bytes))
            journal_path = Path(stack.enter_context(folder)) / "journal"
        try:
            journal = Journal(journal_path, capacity_bytes)
        except OSError as error:
            raise InputError(f"--journal {journal_path}: {error.strerror}") from None
        stack.callback(journal.close)
        pacer = Pacer()
        with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(pacer)) as runner:
            return runner.run(_until_signalled(options, pacer, journal))


async def _until_signalled(options: AgentOptions, pacer: Pacer, journal: Journal) -> bool:
    task = asyncio.create_task(Agent(options, pacer, journal).run())
    for signal_number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(signal_number, task.cancel)
    await asyncio.wait([task])
    if not task.cancelled():
        task.result()
    return not task.cancelled()
