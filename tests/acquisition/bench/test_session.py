"""A session with no window: from Python, from the command line, and over its private channel."""

import contextlib
import json
import stat
import subprocess
import sys
from multiprocessing import AuthenticationError, connection

import pylsl
import pytest

from acquisition import Bench, UserError, clean_file, make_report
from acquisition.bench.control import Client, NoSessionError, Server, card_of
from acquisition.bench.names import free_name
from acquisition.bench.simulator import Simulator
from acquisition.formats import open_recording
from tests.commands import ergline, running, unique, wait_until

SERIES = "".join(
    f'[[step]]\nflashes = "flash"\nstrength = {strength}\nadaptation = "dark"\n'
    "wait_s = 0.6\ninterval_s = 0.6\nrepeat = 4\n"
    for strength in (0.003, 0.01, 0.03, 0.3, 3)
).replace("wait_s = 0.6", "wait_s = 2", 1)


def test_a_script_runs_an_intensity_series_to_its_fit(tmp_path):
    (protocol := tmp_path / "series.toml").write_text(SERIES)
    with Bench(unique("bench")) as bench:
        with pytest.raises(UserError, match="no source is connected"):
            bench.start()
        with pytest.raises(UserError, match="no channel 'right'"):
            bench.connect(right_eye="right")
        bench.connect(source="simulator", protocol=protocol, folder=tmp_path, subject="S1")
        with pytest.raises(UserError, match="no electrodes"):
            bench.measure_impedance()
        recording = bench.start()
        assert bench.wait(120)
        assert bench.report().with_name("series.csv").exists()
    assert make_report(recording).content.series[0].fit.k == pytest.approx(0.01, rel=0.25)


def test_commands_steer_a_session_that_has_no_window(tmp_path):
    name = "--name", unique("bench")
    with running(
        tmp_path, "bench", "--no-view", "--source", "simulator", *name, cwd=tmp_path
    ) as job:
        job.wait_for("dark adaptation for 20 min")
        assert "paused" in ergline("bench", "pause", *name).stdout
        assert "no step to repeat" in ergline("bench", "repeat", *name).stderr
        assert "Step 2 of 5, DA 3" in ergline("bench", "skip", *name).stdout
        assert (
            "open already" in ergline("bench", "--no-view", "--source", "simulator", *name).stderr
        )
        assert ergline("bench", "stop", *name).returncode == 0
        assert job.process.wait(60) == 0
    (recording,) = tmp_path.glob("*.xdf")
    assert open_recording(recording).about()["operator"][-1].endswith("skipped DA 0.01")
    assert "No session" in ergline("bench", "status", *name).stderr


def test_a_runs_subject_and_impedance_reach_its_files_and_never_lsl(tmp_path):
    (kohm := tmp_path / "z.csv").write_text("channel;kohm\nOD;4,5\nOS;\n")
    out, record = unique("out"), tmp_path / "run.xdf"
    words = "--subject", "S-17", "--impedance", kohm, "--record", record, "--name", out
    with Simulator(unique("sim")) as simulator:
        simulator.start()
        with running(tmp_path, "run", "--source", f"lsl:{simulator.signal_name}", *words) as job:
            job.wait_for("OD hum")
            inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", out, timeout=30)[0])
            assert "S-17" not in inlet.info(30).as_xml()
    clean_file(record, tmp_path / "again.xdf")
    about = open_recording(tmp_path / "again.xdf").about()
    assert about == {"subject": "S-17", "impedance_kohm": {"OD": 4.5, "OS": None}}


def test_a_name_that_is_taken_is_never_used(tmp_path):
    (taken := tmp_path / "a.xdf").write_text("kept")
    assert [free_name(taken).name for _ in range(2)] == ["a-2.xdf", "a-3.xdf"]
    assert taken.read_text() == "kept"


@pytest.mark.skipif(sys.platform == "win32", reason="is about a socket's folder")
def test_the_channel_needs_the_key_and_no_client_holds_up_another():
    name, heard = unique("bench"), []
    with contextlib.closing(Server(name, lambda order, _: heard.append(order) or "done")):
        card = card_of(name)
        assert stat.S_IMODE(card.parent.stat().st_mode) == 0o700
        with connection.Client(json.loads(card.read_text())["address"]) as frozen:
            with contextlib.closing(Client(name)) as client:
                assert client.order("pause") == "done"
            with pytest.raises(AuthenticationError):
                connection.answer_challenge(frozen, b"another key")
    assert heard == ["pause"]
    with pytest.raises(NoSessionError):
        Client(name)


SLOW_TO_ANSWER = """
import os, sys, threading, time
from acquisition.bench.control import Server

ended = threading.Event()
server = Server(sys.argv[1], lambda *_: ended.set() or time.sleep(0.5) or "stopped")
ended.wait(60)
server.close()
os._exit(0)
"""


def test_the_order_that_ends_a_session_is_still_answered():
    name = unique("bench")
    with subprocess.Popen([sys.executable, "-c", SLOW_TO_ANSWER, name]):
        wait_until(card_of(name).exists)
        with contextlib.closing(Client(name)) as client:
            assert client.order("stop") == "stopped"
