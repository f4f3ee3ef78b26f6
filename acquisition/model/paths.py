"""Where files may be written, and how: none is replaced unasked, and none is left half written."""

import contextlib
import hashlib
import itertools
import os
import secrets
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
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


def numbered(path: Path, first: int = 2) -> Iterator[Path]:
    """F-2.xdf, F-3.xdf and so on without end, for a name that is taken."""
    return (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(first))


class AtomicFile:
    """Written beside `path`, and moved there by `commit`. Until then an older file stays whole.

    Always call `discard` in the end. Each failure is a `UserError`.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.failed = path, False
        self._target = Path(os.path.realpath(path))  # write through a link, not over it
        self._part = self._target.with_name(f"{self._target.name[:50]}.{secrets.token_hex(4)}.part")
        with self.writing():
            if self._target.exists() and not self._target.is_file():
                raise UserError(f"Cannot write {path}: it is a folder or a device. Name a file.")
            self.file = self._part.open("xb")

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Turns a failure to write into a message."""
        try:
            yield
        except OSError as error:
            self.failed = True
            raise _cannot_write(self.path, error) from error

    def write(self, data: bytes | memoryview) -> None:
        with self.writing():
            self.file.write(data)

    def commit(self) -> None:
        with self.writing():
            self.file.close()
            self._part.replace(self._target)

    def discard(self) -> None:
        """Delete what has not been committed."""
        with contextlib.suppress(OSError):  # it would only fail to flush once more
            self.file.close()
        self._part.unlink(missing_ok=True)


def write_files(contents: Mapping[Path, bytes], make_folders: bool = False) -> None:
    """Write them all before any takes its name, so that a full disk spoils no older set."""
    with contextlib.ExitStack() as stack:
        drafts = []
        for path, content in contents.items():
            if make_folders:
                try:
                    path.parent.mkdir(parents=True, exist_ok=True)
                except OSError as error:
                    raise _cannot_write(path, error) from error
            drafts.append(draft := AtomicFile(path))
            stack.callback(draft.discard)
            with draft.writing():
                draft.file.write(content)
                draft.file.close()
        for draft in drafts:
            draft.commit()


def private_file(name: str, suffix: str) -> Path:
    """A place where this user's processes leave word for each other about the run `name`."""
    if sys.platform == "win32":
        folder = Path(tempfile.gettempdir(), "ergline")  # That is the user's own.
        folder.mkdir(exist_ok=True)
    else:
        base = os.environ.get("XDG_RUNTIME_DIR", "")
        folder = Path(base if os.access(base, os.W_OK) else "/tmp", f"ergline-{os.getuid()}")
        folder.mkdir(0o700, exist_ok=True)
        if (status := folder.lstat()).st_uid != os.getuid() or status.st_mode & 0o077:
            raise UserError(f"{folder} is open to other users, so it cannot hold a session's key.")
    return folder / (hashlib.sha256(name.encode(errors="replace")).hexdigest()[:16] + suffix)


def recording_pointer(recording_id: str) -> Path:
    """A recording's path cannot go out on LSL, so the run leaves it here for its user's windows."""
    return private_file(recording_id, ".path")


def path_of_recording(recording_id: str) -> Path | None:
    """The first part of a recording that this user is making on this computer."""
    try:
        path = Path(os.fsdecode(recording_pointer(recording_id).read_bytes()))
        return path if path.is_file() else None
    except (OSError, UserError):
        return None


def _cannot_write(path: Path, error: OSError) -> UserError:
    return UserError(
        f"Cannot write {path}: {error.strerror or error}. "
        "Choose a folder that exists, is writable and has room."
    )
