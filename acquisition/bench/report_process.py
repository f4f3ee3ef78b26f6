"""Makes a session's report in a process of its own, which leaves the session free to answer."""

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import msgspec

from acquisition.formats.xdf import log
from acquisition.model.errors import UserError
from acquisition.model.signals import LogRecord, Marker
from acquisition.model.text import printable
from stream_filters.model.findings import Finding


class _Job(msgspec.Struct):
    recording: bytes
    folder: bytes
    unwritten: list[Marker]


class _Outcome(msgspec.Struct):
    findings: list[Finding] = []
    error: str | None = None


def report(recording: Path, folder: Path, unwritten: Sequence[LogRecord]) -> list[Finding]:
    """Replaces the report in `folder`. `unwritten` are the records that the disk did not take."""
    job = _Job(os.fsencode(recording), os.fsencode(folder), [*map(log.encode, unwritten)])
    done = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=msgspec.json.encode(job),
        capture_output=True,
        env={"OPENBLAS_NUM_THREADS": "1"} | os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    try:
        outcome = msgspec.json.decode(done.stdout, type=_Outcome)
    except msgspec.DecodeError:
        outcome = _Outcome(error=f"Its process ended with the status {done.returncode}.")
    if outcome.error:
        raise UserError(f"No report was made: {outcome.error} The recording is {recording}.")
    return outcome.findings


def _work(job: _Job) -> _Outcome:
    from acquisition.report.make import write_report

    recording, folder = (Path(os.fsdecode(path)) for path in (job.recording, job.folder))
    unwritten = [*filter(None, map(log.decode, job.unwritten))]
    try:
        return _Outcome(write_report([recording], folder, {}, True, None, unwritten).findings)
    except UserError as error:
        return _Outcome(error=printable(str(error)))
    except Exception as error:  # Nobody would see this process's traceback.
        return _Outcome(error=f"It failed: {error!r}.")


if __name__ == "__main__":
    answer, sys.stdout = sys.stdout.buffer, sys.stderr  # What a library prints is no answer.
    answer.write(
        msgspec.json.encode(_work(msgspec.json.decode(sys.stdin.buffer.read(), type=_Job)))
    )
    answer.flush()
    os._exit(0)  # A thread may still be inside the compiler.
