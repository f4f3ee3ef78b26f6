"""A live session in which the source, the disk or the channel to the window fails."""

import contextlib
import csv
import json
import logging
import resource
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from acquisition import Bench, UserError, make_report, start_run
from acquisition.bench import control
from acquisition.bench.desk import Desk
from acquisition.bench.protocol import Protocol, Step
from acquisition.watch import Watch
from tests.amplifier import Amplifier
from tests.commands import ergline, running, unique, wait_until
from tests.lsl_peers import Reader
from tests.recordings import sweeps
from viewers.bench_state import Correction

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit and SIGSTOP")
NO_LIMIT = resource.RLIM_INFINITY


@pytest.fixture
def name():
    return unique("bench")


@pytest.fixture
def amplifier(name):
    with Amplifier(follow=f"{name}-protocol") as amplifier:
        yield amplifier


def steps(count, interval_s=0.6):
    return Protocol((Step(("flash",), interval_s, count, wait_s=3, strength=np.float64(3)),))


@contextlib.contextmanager
def headless(folder, name, amplifier, count):
    protocol = folder / "p.toml"
    protocol.write_text(f'[[step]]\nflashes="flash"\ninterval_s=0.6\nwait_s=600\nrepeat={count}')
    words = "--source", f"lsl:{amplifier.name}", "--protocol", protocol, "--name", name
    with running(folder, "bench", "--no-view", *words, cwd=folder) as job:
        job.wait_for("Step 1")
        amplifier.wait_until_following()
        with contextlib.closing(control.Client(name)) as client:
            client.order("go")
        yield job


def fill_disk(process, folder):
    """From now on, the recording cannot grow."""
    (recording,) = folder.glob("*.xdf")
    psutil.Process(process).rlimit(resource.RLIMIT_FSIZE, (recording.stat().st_size, NO_LIMIT))


def make_room(process):
    psutil.Process(process).rlimit(resource.RLIMIT_FSIZE, (NO_LIMIT, NO_LIMIT))


def table(folder, name):
    (path,) = folder.glob(f"*/{name}.csv")
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_source_that_returns_with_a_third_channel_is_one_session(tmp_path, name, amplifier):
    with Bench(name) as bench, Watch(name) as watch:
        bench.connect(steps(12), source=f"lsl:{amplifier.name}", folder=tmp_path)
        amplifier.wait_until_following()
        recording = Path(bench.start())
        wait_until(lambda: bench.state().steps[0].sent >= 4)
        bench.steer("pause")
        before = bench.state().steps[0].sent
        wait_until(
            lambda: (panels := watch.snapshot((0, 1)).responses) and panels[0].kept == before
        )
        amplifier.change(("OD", "OS", "EXG"))
        wait_until(lambda: len(bench.run.status().channels) == 3)
        bench.steer("resume")
        assert bench.wait(60)
        wait_until(lambda: watch.snapshot((0, 1)).responses[0].kept == 12)
        bench.report()
        found = {finding.code: finding for finding in bench.state().findings}
    assert [row["sweeps"] for row in table(tmp_path, "measures")] == ["12", "12", str(12 - before)]
    assert f"{recording.stem}-2.xdf" in found["parts-joined"].text
    assert ("source-changed" in found, "part-missing" in found) == (True, False)
    events = make_report(recording).content.sessions[0].events
    assert {(one.step, one.run, one.stimulus.strength) for one in events} == {(1, 1, 3)}
    recording.with_stem(f"{recording.stem}-2").unlink()
    assert "part-missing" in {finding.code for finding in make_report(recording).findings}


def test_only_changes_within_the_recording_tell_of_a_later_part(tmp_path, name, amplifier):
    def change(*labels):
        amplifier.change(labels)
        wait_until(lambda: len(bench.run.status().channels) == len(labels))

    with Bench(name) as bench:
        bench.connect(steps(500), source=f"lsl:{amplifier.name}", folder=tmp_path)
        change("OD", "OS", "x")
        amplifier.wait_until_following()
        recording = Path(bench.start())
        wait_until(lambda: len(amplifier.flashes) > 2)
        assert "part-missing" not in {one.code for one in make_report(recording).findings}
        change("OD", "OS")
        change("OD", "OS", "x")
        bench.finish()
    recording.with_stem(f"{recording.stem}-3").unlink()
    assert "part-missing" in {one.code for one in make_report(recording).findings}


def test_a_source_that_returns_without_the_eyes_ends_the_run_with_the_cause(
    tmp_path, name, amplifier
):
    with Bench(name) as bench:
        bench.connect(steps(500), source=f"lsl:{amplifier.name}", folder=tmp_path, subtract=True)
        amplifier.wait_until_following()
        recording = bench.start()
        wait_until(lambda: len(amplifier.flashes) > 2)
        amplifier.change(("a", "b", "c"))
        with pytest.raises(UserError, match="labelled 'OD'"):
            bench.wait(60)
        assert "run-failed" in {one.code for one in bench.state().findings}
    found = {one.code: one.text for one in make_report(recording).findings}
    assert ("labelled 'OD'" in found["run-failed"], "part-missing" in found) == (True, False)


def test_a_disk_that_is_full_for_a_while_gives_status_1_and_counts_the_flashes(
    tmp_path, name, amplifier
):
    with headless(tmp_path, name, amplifier, 20) as job:
        wait_until(lambda: len(amplifier.flashes) >= 5, 200)
        fill_disk(job.process.pid, tmp_path)
        wait_until(lambda: len(amplifier.flashes) >= 14)
        make_room(job.process.pid)
        assert job.process.wait(200) == 1
    row = table(tmp_path, "measures")[0]
    lost = 20 - int(row["sweeps"])
    assert (lost, int(row["rejected"])) == (pytest.approx(9, abs=2), lost)
    said = f"The recording is incomplete: {lost} flashes"
    assert [row["severity"] for row in table(tmp_path, "findings") if said in row["text"]] == [
        "error"
    ]
    assert job.output.count(said) == 1
    assert any(said in text for text in make_report(tmp_path.glob("*.xdf")).content.warnings)


def test_a_full_disk_and_then_a_dead_source_are_told_everywhere(tmp_path, name, amplifier):
    with headless(tmp_path, name, amplifier, 200) as job:
        wait_until(lambda: len(amplifier.flashes) >= 4, 200)
        fill_disk(job.process.pid, tmp_path)
        job.wait_for("Cannot write", 30)
        amplifier.silent = True
        job.wait_for("No data", 30)
        status = ergline("bench", "status", "--name", name)
        told = [line for line in job.output.splitlines() if line.startswith("Warning")]
        assert status.returncode == 0
        for code in "[recording-incomplete]", "[no-data]":
            (line,) = (line for line in status.stderr.splitlines() if line.endswith(code))
            assert line in told
        with contextlib.closing(Desk(name)) as desk:
            shown = {finding.code for finding in desk.state.findings}
        assert {"recording-incomplete", "no-data"} <= shown
        assert ergline("bench", "stop", "--name", name).returncode == 0
        assert job.process.wait(60) == 1


def test_a_script_hears_of_a_full_disk_and_lsl_hears_of_no_path(tmp_path, name, caplog):
    path = tmp_path / "S01.xdf"
    with (
        Amplifier() as amplifier,
        start_run(f"lsl:{amplifier.name}", name=name, record=path) as run,
    ):
        status = Reader(f"{name}-status")
        wait_until(lambda: path.stat().st_size > 50_000)
        try:
            fill_disk(None, tmp_path)
            wait_until(lambda: run.status().recording_problem)
        finally:
            make_room(None)
        wait_until(lambda: "were lost" in status.texts(1)[-1])
        assert run.status().recording_path == str(path)
        assert str(path) in run.status().recording_problem
    warned = [one.getMessage() for one in caplog.records if one.levelno == logging.WARNING]
    assert sum(f"{path}: Cannot write" in text for text in warned) == 1
    last = json.loads(status.texts()[-1])
    assert (last["recording_path"], bool(last["recording"])) == (None, True)
    assert "incomplete" in last["recording_problem"]
    assert not any("S01" in text or tmp_path.name in text for text in status.texts())


def test_the_subject_and_the_folder_of_a_session_are_not_on_lsl(tmp_path, name):
    with Bench(name) as bench:
        bench.connect(subject="S01", folder=tmp_path)
        status = Reader(f"{name}-status")
        recording = bench.start()
        wait_until(lambda: json.loads(status.texts(1)[-1])["recording"])
        assert bench.run.status().recording_path == recording
    assert not any("S01" in text or tmp_path.name in text for text in status.texts())


def test_a_scripts_corrections_are_checked_and_each_is_kept(tmp_path, name, amplifier):
    def sweep(number, keep):
        return Correction("OD", "flash [3 cd.s/m2]", f"sweep {number}", keep=keep)

    with Bench(name) as bench:
        bench.connect(steps(6, 1.0), source=f"lsl:{amplifier.name}", folder=tmp_path)
        amplifier.wait_until_following()
        recording = bench.start()
        wait_until(lambda: amplifier.flashes)
        third_s = amplifier.flashes[0] + 2
        amplifier.gaps.append((third_s + 0.15, third_s + 0.16))
        assert bench.wait(60)
        bench.correct(sweep(1, False))
        bench.correct(sweep(2, False))
        with pytest.raises(UserError, match="lacks samples"):
            bench.correct(sweep(3, True))
        with pytest.raises(UserError, match="no mark 'c'"):
            bench.correct(Correction("OD", "flash [3 cd.s/m2]", "c", 40))
        with pytest.raises(UserError, match="no sweep 9"):
            bench.correct(sweep(9, False))
        with pytest.raises(UserError, match="must be numbers"):
            bench.correct(Correction("OD", "flash [3 cd.s/m2]", "b", "48"))
        bench.report()
        assert bench.state().corrections == (sweep(1, False), sweep(2, False))
        assert sweeps(make_report(recording)) == {"OD": 3, "OS": 5}
        bench.correct(sweep(1, None), undo=True)
        assert bench.state().findings[0].code == "report-outdated"
    assert make_report(recording).measures[0]["by_hand"] == "sweep 2"


def test_a_window_reconnects_after_one_slow_answer(tmp_path, name, amplifier, monkeypatch):
    with headless(tmp_path, name, amplifier, 500) as job:
        monkeypatch.setattr(control, "_PATIENCE_S", 2.0)
        with contextlib.closing(Desk(name)) as desk:
            job.process.send_signal(signal.SIGSTOP)
            try:
                wait_until(lambda: "not answered" in desk.state.error)
                desk.order("pause")
                assert desk.state.stage == "run"
            finally:
                job.process.send_signal(signal.SIGCONT)
            wait_until(lambda: desk.state.paused and not desk.state.error)
            desk.order("stop")
            wait_until(lambda: "has ended" in desk.state.error)


def test_every_connection_is_as_the_first(tmp_path, name, monkeypatch):
    """With LSL's usual 32 ports, where an outlet that gets none cannot be found."""
    config = Path(control.__file__).parents[1] / "lsl" / "local.cfg"
    (usual := tmp_path / "lsl.cfg").write_text(
        config.read_text().replace("= 96", "= 32\nBasePort = 17700")
    )
    monkeypatch.setenv("LSLAPICFG", str(usual))
    done = subprocess.run(
        [sys.executable, "-m", "tests.reconnecting", name],
        capture_output=True,
        text=True,
        timeout=280,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.split() == ["0"] * 6
