"""The kinds of transient response: each is a trough, a peak and perhaps a later trough."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from stream_filters.stage import SettingError

_TITLES = {"a": "a-wave", "b": "b-wave", "phnr": "PhNR"}


@dataclass(frozen=True)
class Kind:
    """`windows_ms` has the waves in their order, under their columns' names, and where each lies.

    The first trough counts from the baseline, and the peak from that trough. The later trough
    counts from the peak, or with `last_from_peak` false from the baseline.
    """

    name: str
    windows_ms: Mapping[str, tuple[float, float]]
    last_from_peak: bool = True

    @property
    def waves(self) -> tuple[str, ...]:
        return tuple(self.windows_ms)

    def with_windows(self, windows_ms: Mapping[str, Sequence[float]]) -> "Kind":
        """The same kind with some of its waves looked for elsewhere, as in another species."""
        windows = dict(self.windows_ms)
        for wave, span in windows_ms.items():
            if wave not in windows:
                raise SettingError(f"{self.name} has the waves {', '.join(windows)}, not {wave!r}.")
            if len(span) != 2 or not 0 <= span[0] < span[1] < math.inf:
                raise SettingError(
                    f"The window of {wave} is its first and last ms, from 0 on, not {list(span)}."
                )
            windows[wave] = float(span[0]), float(span[1])
        spans = list(windows.values())
        for wave, before, span in zip(self.waves[1:], spans, spans[1:], strict=False):
            if span[1] <= before[0]:
                raise SettingError(f"The window of {wave} ends before the wave that it follows.")
        return replace(self, windows_ms=windows)


KINDS: Mapping[str, Kind] = {
    kind.name: kind
    for kind in (
        Kind("flash", {"a": (4, 100), "b": (15, 160), "phnr": (55, 95)}, last_from_peak=False),
        Kind("kernel", {"n1": (5, 35), "p1": (18, 70)}),
        Kind("pattern", {"n35": (10, 45), "p50": (35, 80), "n95": (70, 130)}),
        Kind("vep", {"n75": (50, 120), "p100": (80, 180), "n145": (110, 250)}),
    )
}


def title(wave: str) -> str:
    """A wave's name as it is printed."""
    return _TITLES.get(wave, wave.upper() if wave[-1].isdigit() else wave)
