"""What a report is made of."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from stream_filters.erg import Average, Measures
from stream_filters.erg.repeatability import Repeatability
from stream_filters.stage import Floats


def listed(names: Sequence[str], most: int = 6) -> str:
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


class Measured(NamedTuple):
    average: Average
    measures: Measures


@dataclass(frozen=True)
class Entry:
    """One channel and condition of one file: a panel, and a row of the tables.

    `before` is the same trace before the DFT notch, and `unsubtracted` the flashed eye alone.
    """

    file: str
    average: Average
    measures: Measures
    kernel: bool = False
    before: Measured | None = None
    unsubtracted: Measured | None = None

    @property
    def is_finished(self) -> bool:
        """Whether another system averaged it, from an unknown number of sweeps."""
        return self.average.parts_uv is None

    @property
    def name(self) -> str:
        condition = self.average.condition
        if condition.isdigit():
            condition = f"marker {condition}"
        elif condition in ("OD", "OS"):  # Beside a channel of the same name, it needs its role.
            condition = f"{condition} flashed"
        return " · ".join(filter(None, [self.average.channel, condition]))

    @property
    def kind(self) -> str:
        return "flicker" if self.average.flicker_hz else "kernel" if self.kernel else "flash"

    @property
    def rejections(self) -> str:
        return ", ".join(f"{count} {reason}" for reason, count in self.average.rejected.items())

    @property
    def notes(self) -> tuple[str, ...]:
        rejected = [f"rejected: {self.rejections}"] if self.rejections else []
        return (*self.measures.notes, *rejected)


class Spectra(NamedTuple):
    """Power in µV²/Hz as (frequencies, channels). `after` is None if nothing was filtered."""

    file: str
    labels: tuple[str, ...]
    hz: Floats
    before: Floats
    after: Floats | None


class Repeated(NamedTuple):
    """How well one measure, named as in the CSV, repeats within a group of targets."""

    group: str
    measure: str
    figures: Repeatability


@dataclass
class Report:
    """`settings` has a table of names and values for each file."""

    files: Sequence[str]
    entries: list[Entry] = field(default_factory=list)
    spectra: list[Spectra] = field(default_factory=list)
    repeated: list[Repeated] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    settings: dict[str, dict[str, str]] = field(default_factory=dict)

    def title(self, entry: Entry) -> str:
        """The fewest words that tell an entry from the others."""
        file = entry.file if len(self.files) > 1 else ""
        return " · ".join(filter(None, [file, entry.name]))
