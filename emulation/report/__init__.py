"""Pages that show a results folder: the report of one run, and the comparison of two."""

from emulation.report.comparison import compare
from emulation.report.single import write_report

__all__ = ["compare", "write_report"]
