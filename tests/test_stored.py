"""What an earlier release stored still opens whole. Never regenerate the files in stored/."""

import shutil
from pathlib import Path

import crt
from emulation.report import write_report

FORMAT_1 = Path(__file__).parent / "stored/format-1"


def test_a_format_1_results_folder_opens(tmp_path):
    results = crt.Results(shutil.copytree(FORMAT_1 / "results", tmp_path / "results"))
    assert len(results.frames()) == results.summary["sent"] == 40
    assert [handover.kind for handover in results.handovers] == ["backup", "replanned"]
    assert results.plan["flows"][0]["slots"][1]["path"] == ["A", "B", "C", "D"]
    assert "<html" in write_report(results.folder).read_text()


def test_a_format_1_scenario_gives_the_frames_that_it_gave(tmp_path):
    then, now = crt.Results(FORMAT_1 / "results"), crt.simulate(FORMAT_1, tmp_path)
    for column in ("seq", "sent_ns", "delay_ns", "status", "cause"):
        assert now.frames()[column].tolist() == then.frames()[column].tolist()
