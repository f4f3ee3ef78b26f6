"""A file in, a cleaned file out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from acquisition.formats.writers import open_writer
from acquisition.model.errors import UserError
from acquisition.model.findings import FindingLog, emit
from acquisition.model.paths import check_output
from acquisition.run.offline import FileJob
from acquisition.run.playback import warn_of_late_markers
from acquisition.run.tally import Tally
from acquisition.session.files import find_session, warn_of_other_parts
from acquisition.settings.definitions import FileSettings
from stream_filters.model.findings import Finding


@dataclass(frozen=True)
class Cleaned:
    """`frames` came from the file, and `lost` are missing from it, in `gaps` places."""

    frames: int
    rate_hz: float
    mains_hz: float | None
    triggers: int
    lost: int
    gaps: int
    findings: tuple[Finding, ...] = ()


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
    findings, tally = FindingLog(), Tally()
    with findings.collecting():
        job = FileJob(path, FileSettings().with_arguments(options), two_sided)
        if two_sided and not job.playback.pipeline.later:
            raise UserError("--two-sided is a form of plain rls, which is not among the filters.")
        warn_of_other_parts(Path(path))
        files = find_session(Path(path))
        saved, layout = files.corrections, replace(job.layout, copy_of=files.id or files.copy_of)
        if Path(output).suffix.lower() == ".xdf" and saved.is_file():
            text = f"{saved.name} does not go with the copy. To report on that, give it as --marks."
            emit("corrections-unused", text)
        unplaced = job.run([open_writer(output, layout), tally], progress)
        warn_of_late_markers(unplaced, job.playback.pipeline.rules)
    rate_hz, mains_hz = job.layout.cleaned.rate_hz, job.playback.status().mains_hz
    counts = tally.triggers, tally.lost, tally.gaps
    return Cleaned(tally.frames, rate_hz, mains_hz, *counts, findings.current())
