"""A session's files: its recording, the corrections beside it, and the report."""

import csv
import itertools
import logging
import os
import re
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from acquisition.model.errors import UserError
from acquisition.model.text import printable, to_cell
from viewers.bench_state import Correction

log = logging.getLogger(__name__)


def new_recording(folder: Path, subject: str) -> Path:
    code = re.sub(r"[^\w-]+", "_", subject.strip()).strip("_-")[:40] or "ergline"
    return free_name(folder / f"{code}-{time.strftime('%Y%m%d-%H%M%S')}.xdf")


def free_name(path: Path, is_folder: bool = False) -> Path:
    """Make the file or folder, with a number added if its name is taken."""
    others = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    for trial in itertools.chain([path], others):
        try:
            trial.mkdir() if is_folder else trial.touch(exist_ok=False)
        except FileExistsError:
            continue
        except OSError as error:
            raise UserError(f"Cannot write {trial}: {error.strerror}.") from error
        break
    return trial


def place(correction: Correction) -> tuple[object, ...]:
    """What a correction is of."""
    is_sweep = correction.keep is not None
    return (
        correction.channel,
        correction.condition,
        correction.at_s if is_sweep else correction.mark,
    )


def marks_of(recording: Path) -> Path:
    return recording.with_name(f"{recording.stem}-marks.csv")


def write_marks(recording: Path, corrections: Sequence[Correction]) -> None:
    """As `report --marks` takes them, so that they outlast the session."""
    path, answers = marks_of(recording), {True: "yes", False: "no", None: ""}
    rows = [
        [
            *(to_cell(printable(text)) for text in (c.channel, c.condition, c.mark)),
            c.ms,
            answers[c.keep],
            c.at_s,
        ]
        for c in corrections
    ]
    try:
        with path.with_suffix(".part").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(
                [["channel", "condition", "mark", "ms", "keep", "at_s"], *rows]
            )
        path.with_suffix(".part").replace(path)
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror}.") from error


def report(recording: Path, folder: Path, corrected: bool) -> Path:
    """`ergline report` as a process, which leaves the session free to answer its window."""
    words = ["report", str(recording), "-o", str(folder.absolute()), "--overwrite"]
    words += ["--marks", str(marks_of(recording))] * corrected
    done = subprocess.run(
        [sys.executable, "-P", "-m", "acquisition", *words],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONIOENCODING": "utf-8"},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    lines = done.stderr.splitlines()
    if done.returncode:
        cause = lines[-1].removeprefix("ergline: ") if lines else f"status {done.returncode}."
        raise UserError(f"No report was made: {cause} The recording is {recording}.")
    for line in lines:
        if line.startswith("Warning: "):
            log.warning("%s", line.removeprefix("Warning: "))
    return folder.absolute() / "report.pdf"
