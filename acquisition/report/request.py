"""What a report is asked for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from acquisition.model.errors import UserError
from stream_filters.erg.kinds import KINDS

_FOR_RECORDINGS = ("reference", "triggers", "flashes", "eyes", "eye_codes", "sweep_ms", "reject_uv")


@dataclass(frozen=True)
class Request:
    """Each field is the flag of its name. `options` holds those of cleaning and reading."""

    inputs: Sequence[Path]
    options: Mapping[str, Any] = field(default_factory=dict)
    causal: bool = False
    traces: bool = False
    dft_notch: bool = False
    kind: str | None = None
    flicker_hz: float | None = None
    sweep_ms: tuple[float, float] | None = None
    reject_uv: float | None = None
    subjects: Sequence[str] | None = None
    progress: Callable[[float], None] | None = None
    marks: Path | str | None = None
    waves: Path | str | None = None

    def __post_init__(self) -> None:
        if not self.inputs:
            raise UserError("A report needs a file. Name one or more.")
        if self.kind not in (None, *KINDS):
            raise UserError(f"--kind is one of {', '.join(KINDS)}; not {self.kind!r}.")
        if self.subjects and len(self.subjects) != len(self.inputs):
            raise UserError(
                f"--subjects has {len(self.subjects)} names for {len(self.inputs)} files. "
                "Give one for each file, in the same order."
            )
        if self.flicker_hz and (self.kind or not 2 <= self.flicker_hz <= 200):
            raise UserError("--flicker-hz takes 2 to 200 Hz, and goes without --kind.")
        if self.traces:
            self.check_for_traces(" Leave it out, or leave out --traces.")

    @property
    def recording_flags(self) -> list[str]:
        """The flags that were given, of those that only a continuous recording has a use for."""
        given = {**self.options, **vars(self)}
        flags = [f"--{key.replace('_', '-')}" for key in _FOR_RECORDINGS if given.get(key)]
        return flags + ["--filter"] * (given.get("filters") not in (None, ["none"]))

    def check_for_traces(self, advice: str) -> None:
        if flags := self.recording_flags:
            raise UserError(
                f"{flags[0]} is for continuous recordings.{advice} "
                "--dft-notch takes hum out of finished traces."
            )
