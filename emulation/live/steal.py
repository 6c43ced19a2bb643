"""Time for which a hypervisor kept this machine's cores from running. No tuning gets it back."""

from pathlib import Path

_STEAL = 7
"""The last column that counts in a line of /proc/stat. Later ones repeat parts of the first."""


class StealMeter:
    def __init__(self, source: Path = Path("/proc/stat")) -> None:
        self._source = source
        self._stolen, self._all = self._ticks()

    def percent(self) -> float:
        """Of all the cores' time since the meter was made; 0 where the system does not say."""
        stolen, everything = self._ticks()
        return round(100 * (stolen - self._stolen) / max(everything - self._all, 1), 1)

    def _ticks(self) -> tuple[int, int]:
        try:
            ticks = [int(word) for word in self._source.read_text().split()[1 : _STEAL + 2]]
            return ticks[_STEAL], sum(ticks)
        except (OSError, ValueError, IndexError):
            return 0, 0
