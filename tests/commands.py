"""Runs `ergline` as a user does."""

import contextlib
import subprocess
import sys
import time
import uuid

ERGLINE = [sys.executable, "-m", "acquisition"]


def ergline(*words, timeout=240, **options):
    """Run a command to its end. No command may show a traceback."""
    command = [*ERGLINE, *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


class Running:
    """A command in the background, whose output and errors gather in one file."""

    def __init__(self, process, log):
        self.process, self._log = process, log

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def wait_for(self, text, timeout=200):
        def seen():
            ended = self.process.poll() is not None
            found = text in self.output
            assert found or not ended, f"ended without {text!r}:\n{self.output}"
            return found

        wait_until(seen, timeout)


@contextlib.contextmanager
def running(folder, *words, **options):
    log = folder / f"{unique('log')}.txt"
    with log.open("wb") as file:
        command = [*ERGLINE, *map(str, words)]
        process = subprocess.Popen(command, stdout=file, stderr=file, **options)
    started = Running(process, log)
    try:
        yield started
    finally:
        process.terminate()
        try:
            process.wait(10)
        finally:
            process.kill()
            process.wait()
            print(started.output)
    assert "Traceback" not in started.output


def unique(prefix):
    """A stream name that no other test uses."""
    return f"{prefix}-{uuid.uuid4().hex[:8]}"


def wait_until(condition, timeout=60):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return result
