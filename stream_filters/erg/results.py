"""Measured averages, and the report that they make up."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from stream_filters.erg import Average, Measures, Wave
from stream_filters.erg.repeatability import Repeatability
from stream_filters.erg.series import NakaRushton
from stream_filters.model.findings import Finding, listed, warning_texts
from stream_filters.model.session import Session
from stream_filters.stage import Floats
from stream_filters.stated import Stated


class Measured(NamedTuple):
    average: Average
    measures: Measures


@dataclass(frozen=True)
class Entry:
    """One channel and condition of one session: a panel, and a row of the tables.

    `before` is the same trace before the DFT notch, and `unsubtracted` the flashed eye alone.
    `automatic` are the measures without a researcher's marks, where there are any.
    """

    file: str
    average: Average
    measures: Measures
    response: str = "flash"
    before: Measured | None = None
    unsubtracted: Measured | None = None
    stated: Stated = field(default_factory=Stated)
    automatic: Measures | None = None
    subject: str | None = None

    @property
    def trough_and_peak(self) -> list[Wave | None]:
        """The first two waves of its kind, such as a and b. Flicker has neither."""
        names = self.measures.names
        return [self.measures.waves[name] for name in names[:2]] if len(names) > 1 else [None, None]

    @property
    def kernel(self) -> bool:
        return self.kind == "kernel"

    @property
    def channel_family(self) -> str:
        """The channel; or the eye, where each step is a column with a name of its own."""
        return self.average.channel if self.average.condition else self.stated.eye or ""

    @property
    def densities(self) -> list[float | None]:
        """N1 and P1 in nV/deg², where the area is stated."""
        area_deg2, waves = self.stated.area_deg2, self.trough_and_peak
        return [1000 * wave.uv / area_deg2 if wave and area_deg2 else None for wave in waves]

    @property
    def is_flashed(self) -> bool:
        """False for the eye that was left in the dark."""
        return len({self.stated.eye, self.stated.stimulus.eye} - {None}) < 2

    @property
    def by_hand(self) -> list[str]:
        """The marks and the sweeps that a researcher has set."""
        waves = [name for name, wave in self.measures.waves.items() if wave and wave.by_hand]
        waves += self.measures.removed
        return waves + [f"sweep {n}" for n, s in enumerate(self.average.singles, 1) if s.by_hand]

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
        return "flicker" if self.average.flicker_hz else self.response

    @property
    def rejections(self) -> str:
        return ", ".join(f"{count} {reason}" for reason, count in self.average.rejected.items())

    @property
    def notes(self) -> tuple[str, ...]:
        rejected = [f"rejected: {self.rejections}"] if self.rejections else []
        changed = [(str(n), s.kept) for n, s in enumerate(self.average.singles, 1) if s.by_hand]
        by_hand = [
            f"{word} by hand: sweep {listed(numbers, 12)}"
            for word, kept in (("dropped", False), ("restored", True))
            if (numbers := [number for number, is_kept in changed if is_kept == kept])
        ]
        return (*self.measures.notes, *rejected, *by_hand)


class Series(NamedTuple):
    """One channel's responses to flashes of rising strength."""

    title: str
    entries: list[Entry]
    fit: NakaRushton | None


class Multifocal(NamedTuple):
    """One file's hexagons in their order, and the means of its rings from the middle out."""

    file: str
    hexagons: list[Entry]
    rings: list[Entry]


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
    """`files` names the `sessions`, and `settings` has a table of names and values for each."""

    files: Sequence[str]
    entries: list[Entry] = field(default_factory=list)
    spectra: list[Spectra] = field(default_factory=list)
    repeated: list[Repeated] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    settings: dict[str, dict[str, str]] = field(default_factory=dict)
    series: list[Series] = field(default_factory=list)
    multifocal: list[Multifocal] = field(default_factory=list)
    sessions: list[Session] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        """The sentences of the findings that are warnings or worse."""
        return list(warning_texts(self.findings, self.files))

    def is_comparable(self, entry: Entry) -> bool:
        """Whether it is known whose visit it is. Where no subject is stated, all are one's."""
        return bool(entry.subject) or not any(session.subject for session in self.sessions)

    @property
    def marked(self) -> list[Entry]:
        """The entries, and the ring means that are not among them."""
        own = {id(entry) for entry in self.entries}
        rings = (ring for field_ in self.multifocal for ring in field_.rings)
        return self.entries + [ring for ring in rings if id(ring) not in own]

    def title(self, entry: Entry) -> str:
        """The fewest words that tell an entry from the others."""
        file = entry.file if len(self.files) > 1 else ""
        return " · ".join(filter(None, [file, entry.name]))
