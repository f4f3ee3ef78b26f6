"""A file in, a cleaned file out."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from acquisition.formats.writers import open_writer
from acquisition.model.errors import UserError
from acquisition.model.paths import check_output
from acquisition.run.offline import FileJob
from acquisition.run.tally import Tally


@dataclass(frozen=True)
class Cleaned:
    """`frames` came from the file, and `lost` are missing from it, in `gaps` places."""

    frames: int
    rate_hz: float
    mains_hz: float | None
    triggers: int
    lost: int
    gaps: int


def clean_file(
    path: Path | str,
    output: Path | str,
    *,
    two_sided: bool = False,
    overwrite: bool = False,
    progress: Callable[[float], None] | None = None,
    **options: Any,
) -> Cleaned:
    """Do as `ergline clean` does, with its long flags as keywords. Raises `UserError`."""
    check_output(Path(output), overwrite, [Path(path)])
    job, tally = FileJob(path, options, two_sided), Tally()
    if two_sided and not job.two_sided:
        raise UserError("--two-sided is a form of plain rls, which is not among the filters.")
    job.run([open_writer(output, job.layout), tally], progress)
    rate_hz, mains_hz = job.layout.cleaned.rate_hz, job.status().mains_hz
    return Cleaned(tally.frames, rate_hz, mains_hz, tally.triggers, tally.lost, tally.gaps)
