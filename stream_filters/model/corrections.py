"""What a researcher has set by hand."""

import re

from msgspec import Struct

_SWEEP_NUMBER = re.compile(r"sweep ?(\d{1,9})")


class Correction(Struct, frozen=True):
    """A moved or removed mark, or a dropped or restored sweep. It is a row of marks.csv.

    Attributes
    ----------
    channel, condition : str
        The average, as in measures.csv.
    mark : str
        A wave's name, such as "b". For a sweep it is "sweep 3", counted from 1.
    ms : float or None
        The wave's time. None removes the mark.
    keep : bool or None
        Whether to keep the sweep. It is None for a wave.
    at_s : float or None
        The time of the sweep's flash. Where given, it names the sweep in place of its number.
    file : str
        The file, in a report of several.
    """

    channel: str
    condition: str
    mark: str
    ms: float | None = None
    keep: bool | None = None
    at_s: float | None = None
    file: str = ""

    @property
    def name(self) -> str:
        """The mark in lower case, as the waves are named."""
        return " ".join(self.mark.lower().split())

    @property
    def is_of_sweep(self) -> bool:
        return self.keep is not None or self.name.startswith("sweep")

    @property
    def sweep_number(self) -> int | None:
        """The number in "sweep 3"."""
        match = _SWEEP_NUMBER.fullmatch(self.name)
        return int(match[1]) if match else None

    def has_target_of(self, other: "Correction") -> bool:
        """Whether both concern the same mark or sweep, so that the later replaces the earlier."""
        if (self.channel, self.condition) != (other.channel, other.condition):
            return False
        if self.at_s is not None and other.at_s is not None:
            return self.at_s == other.at_s
        return (self.sweep_number or self.name) == (other.sweep_number or other.name)
