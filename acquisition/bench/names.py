"""Names for a session's recording and report that no other file has."""

import itertools
import re
import time
from pathlib import Path

from acquisition.model.errors import UserError
from acquisition.model.paths import numbered


def new_recording(folder: Path, subject: str) -> Path:
    code = re.sub(r"[^\w-]+", "_", subject.strip()).strip("_-")[:40] or "ergline"
    return free_name(folder / f"{code}-{time.strftime('%Y%m%d-%H%M%S')}.xdf")


def free_name(path: Path, is_folder: bool = False) -> Path:
    """Make the file or folder, with a number added if its name is taken."""
    for trial in itertools.chain([path], numbered(path)):
        try:
            trial.mkdir() if is_folder else trial.touch(exist_ok=False)
        except FileExistsError:
            continue
        except OSError as error:
            raise UserError(f"Cannot write {trial}: {error.strerror}.") from error
        break
    return trial
