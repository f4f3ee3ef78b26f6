import os
import signal
import subprocess
import sys

import psutil
import pytest

from acquisition.bench.window_process import explain_failure, open_window
from tests import qt
from tests.commands import unique, wait_until

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="is about X11")


def failure(caplog):
    window = open_window(unique("absent"))
    window.reporter.join(120)
    assert window.failed
    (record,) = caplog.records
    assert "Carrying on in the terminal" in record.message
    return record.message


@on_linux
def test_without_a_display_no_process_starts(monkeypatch, caplog):
    for name in "DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM":
        monkeypatch.delenv(name, raising=False)
    assert open_window("any") is None
    assert "no display" in caplog.text


@on_linux
def test_qts_abort_becomes_advice(monkeypatch, caplog):
    monkeypatch.setenv("QT_QPA_PLATFORM", "xcb")
    monkeypatch.delenv("DISPLAY", raising=False)
    assert "apt install libegl1" in failure(caplog)


@on_linux
def test_a_system_library_that_cannot_load_is_named(monkeypatch, caplog, tmp_path):
    qt.require()
    (tmp_path / "libEGL.so.1").write_bytes(b"")
    monkeypatch.setenv("LD_LIBRARY_PATH", str(tmp_path))
    message = failure(caplog)
    assert "libEGL.so.1" in message
    assert "apt install libegl1" in message


def test_it_ends_with_a_parent_that_is_killed_and_the_parent_never_loads_qt():
    qt.require()
    script = (
        "import logging, sys, time; from acquisition.bench.window_process import open_window; "
        "logging.basicConfig(level='INFO', stream=sys.stdout); "
        f"window = open_window({unique('absent')!r}, quiet=False); "
        "print(window.pid, 'PySide6' in sys.modules, flush=True); time.sleep(200)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, text=True
    ) as parent:
        try:
            pid, loaded = parent.stdout.readline().split()
            window = psutil.Process(int(pid))
            assert "Waiting for the LSL stream" in parent.stdout.readline()
        finally:
            parent.kill()
    assert loaded == "False"

    def ended():
        try:
            return window.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(ended)


def test_a_window_that_is_killed_is_no_failure(caplog):
    window = open_window(unique("absent"))
    os.kill(window.pid, signal.SIGTERM)
    window.reporter.join(60)
    assert (window.returncode, window.failed, caplog.text) == (-signal.SIGTERM, False, "")


@pytest.mark.parametrize("status", [3, 0xC0000409, 0xC0000005])
def test_a_wordless_crash_on_windows_is_told(status):
    assert f"The window failed (status {status})" in explain_failure(status, [])
