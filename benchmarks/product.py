"""Running the product as a user does, for the benchmarks."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple


class Finished(NamedTuple):
    folder: Path
    summary: dict[str, Any]
    peak_bytes: int
    """Of the largest process."""


def sets(*settings: str) -> list[str]:
    return [word for setting in settings for word in ("--set", setting)]


@contextmanager
def crt(*arguments: str) -> Iterator[Finished]:
    """Run `crt run` or `crt simulate` into a folder that lasts as long as the context."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        command = [sys.executable, "-m", "emulation", *arguments, "--out", folder]
        process = subprocess.Popen(command, stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            output.seek(0)
            raise SystemExit(output.read())
        summary = json.loads((Path(folder) / "summary.json").read_text())
        yield Finished(Path(folder), summary, usage.ru_maxrss * 1024)
