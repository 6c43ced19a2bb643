import os
import signal
import subprocess
import sys

from hypothesis import given
from hypothesis import strategies as st

from proto.journal import Journal, read_records


@given(st.lists(st.one_of(st.binary(max_size=40), st.none()), max_size=80))
def test_records_come_out_whole_and_in_order_however_late_they_are_read(tmp_path_factory, steps):
    path = tmp_path_factory.mktemp("journal") / "ring"
    writer, reader = Journal(path, 64), Journal(path)
    written, read = [], []
    for step in [*steps, *[None] * len(steps)]:
        if step is None:
            writer.catch_up()
            offset, data = reader.unread()
            read += read_records(data)
            reader.release(offset + len(data))
        else:
            written.append((len(written), step))
            writer.write(written[-1])
    assert read == written


def test_records_survive_the_writer_being_killed(tmp_path):
    program = (
        "import os, sys; from proto.journal import Journal; journal = Journal(sys.argv[1]);"
        "journal.write((1, 'kept')); os.kill(os.getpid(), 9)"
    )
    done = subprocess.run([sys.executable, "-c", program, os.fspath(tmp_path / "ring")])
    assert done.returncode == -signal.SIGKILL
    assert list(read_records(Journal(tmp_path / "ring").unread()[1])) == [(1, "kept")]
