"""No file is replaced unasked, and no input ever."""

import contextlib
from collections.abc import Iterable
from pathlib import Path

from acquisition.model.errors import UserError


def check_output(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    for source in inputs:
        with contextlib.suppress(OSError):
            if path.samefile(source):
                raise UserError(f"{source} is an input, and is never replaced. Change -o.")
    try:
        is_folder, exists = path.is_dir(), path.exists()
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror}.") from error
    if is_folder:
        raise UserError(f"{path} is a folder. Name a file.")
    if exists and not overwrite:
        raise UserError(f"{path} exists. Choose another name, or add --overwrite.")
