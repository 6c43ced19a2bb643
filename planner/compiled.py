"""Compiling the planner's hot loops with numba, and a heap that they share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core import event
from numba.extending import register_jitable

from planner.topology import Ints

Function = TypeVar("Function", bound=Callable[..., Any])

COMPILING = "Compiling the planner (first run only)"

NEVER = 1 << 60
"""Longer than any delay, and small enough to add to one."""


def compiled(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk.

    It cannot allocate: counting references to the arrays passed around would cost more than the
    work done on them.
    """
    options = {"nogil": True, "_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
    try:
        return cast(Function, njit(cache=True, **options)(function))
    except RuntimeError:  # There is no folder that the cache may be written to.
        return cast(Function, njit(**options)(function))


def inner(function: Function) -> Function:
    """Let compiled code call a function. It gets no wrapper for Python, so it compiles faster."""
    return cast(Function, register_jitable(_nrt=False, error_model="numpy")(function))


@contextmanager
def compilation_shown(progress: Callable[[str, int, int], None]) -> Iterator[None]:
    """Report it as a stage if anything has to be compiled, which takes a while."""

    class Notice(event.Listener):  # type: ignore[misc]
        depth = 0

        def on_start(self, _: object) -> None:
            self.depth += 1
            if self.depth == 1:
                progress(COMPILING, 0, 1)

        def on_end(self, _: object) -> None:
            self.depth -= 1
            if self.depth == 0:
                progress(COMPILING, 1, 1)

    with event.install_listener("numba:compile", Notice()):
        yield


def _drop_stale_machine_code() -> None:
    """numba notices an edit to a function's own file, but not to the files of those it calls."""
    here = Path(__file__).parent
    with suppress(OSError):
        sources = [Path(__file__), *here.glob("paths*.py"), *here.glob("scheduling/*.py")]
        edited = max(path.stat().st_mtime for path in sources if _compiles(path))
        for index in here.glob("**/__pycache__/*.nbi"):
            if index.stat().st_mtime < edited:
                index.unlink()


def _compiles(source: Path) -> bool:
    text = source.read_bytes()
    return b"\n@inner" in text or b"\n@compiled" in text


_drop_stale_machine_code()


@inner
def push(heap: Ints, size: int, key: int, item: int) -> int:
    """Add to a binary heap of (key, item) rows, and return its new size."""
    at = size
    while at and heap[(at - 1) >> 1, 0] > key:
        parent = (at - 1) >> 1
        heap[at, 0], heap[at, 1] = heap[parent, 0], heap[parent, 1]
        at = parent
    heap[at, 0], heap[at, 1] = key, item
    return size + 1


@inner
def replace_least(heap: Ints, size: int, key: int, item: int) -> None:
    """Put (key, item) in the place of the heap's first row."""
    at, child = 0, 1
    while child < size:
        if child + 1 < size:
            child += heap[child + 1, 0] < heap[child, 0]
        if heap[child, 0] >= key:
            break
        heap[at, 0], heap[at, 1] = heap[child, 0], heap[child, 1]
        at, child = child, 2 * child + 1
    heap[at, 0], heap[at, 1] = key, item


@inner
def pop(heap: Ints, size: int) -> int:
    """Remove the heap's first row, and return its new size."""
    replace_least(heap, size - 1, heap[size - 1, 0], heap[size - 1, 1])
    return size - 1
