import logging
import os
import pty
import subprocess
import sys
import threading

import pytest

from acquisition.cli.display import Display, summarise
from acquisition.cli.terminal import Messages
from acquisition.run.status import ChannelFigures, Figures
from tests.commands import ERGLINE, unique

HOSTILE = "[red]\x1b[2J\n<b>"
FIGURES = Figures(
    channels=(ChannelFigures(HOSTILE, 300.0, 0.25), ChannelFigures("OS", railed=True)),
    warnings=(HOSTILE,),
)


@pytest.mark.parametrize("terminal", [False, True])
def test_labels_stay_text(capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: terminal)
    with Display() as display:
        display(FIGURES)
    shown = capsys.readouterr().out
    assert "[red]\\x1b[2J\\n<b" in shown
    assert "\x1b[2J" not in shown
    assert "hum 300.0 -> 0.25 µV" in shown
    assert "at the rail" in shown


def test_a_failed_recording_shows_in_the_exit_status():
    assert summarise([Figures(recording="r.xdf")]) == 0
    assert summarise([Figures(recording="r.xdf", recording_problem="full"), Figures()]) == 1


def test_a_stuck_terminal_holds_up_no_other_thread(monkeypatch):
    free, lines = threading.Event(), []
    monkeypatch.setattr(
        "acquisition.cli.terminal.say", lambda text, error: (free.wait(), lines.append(text))
    )
    messages = Messages()
    record = logging.makeLogRecord({"msg": "x", "levelno": logging.INFO})
    thread = threading.Thread(target=lambda: [messages.handle(record) for _ in range(3000)])
    thread.start()
    thread.join(30)
    assert not thread.is_alive()
    free.set()
    messages.flush()
    assert lines.count("x") + int(lines[-1].split()[0]) == 3000


def test_a_closed_terminal_does_not_cost_the_recording(tmp_path):
    ours, theirs = pty.openpty()
    words = ["demo", "--no-view", "--duration", "4", "--name", unique("d"), "--record", "r.xdf"]
    with subprocess.Popen([*ERGLINE, *words], stdout=theirs, stderr=theirs, cwd=tmp_path) as job:
        os.close(theirs)
        shown = b""
        while b"triggers" not in shown:
            shown += os.read(ours, 4096)
        os.close(ours)
        assert job.wait(60) == 0
    assert b"sample_count" in (tmp_path / "r.xdf").read_bytes()


def test_help_loads_nothing_heavy():
    for words in (["--help"], ["run", "--help"], ["clean", "--help"]):
        command = [sys.executable, "-X", "importtime", *ERGLINE[1:], *words]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        assert "usage: ergline" in done.stdout
        assert not any(name in done.stderr for name in ("numba", "pylsl", "brainflow", "PySide"))
