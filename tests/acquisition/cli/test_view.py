import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
import pyxdf

from acquisition.bench.simulator import Simulator
from acquisition.lsl import pylsl
from tests import qt
from tests.commands import ergline, running, unique, wait_until
from tests.watched import Run, foreign_outlet

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs X11's variables or SIGSTOP")
SCREENS = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")

# A real window that prints, for each frame, the time and the newest sample that it drew.
REPORTING_WINDOW = """
import sys, time
from viewers.window import LiveWindow, application
from acquisition.watch import Watch

app, watch = application(), Watch(sys.argv[1])

def snapshot(shown):
    began, taken = time.monotonic(), watch.snapshot(shown)
    if taken.traces is not None and taken.traces.raw is not None:
        print(began, taken.traces.cleaned[0, -1], flush=True)
    return taken

window = LiveWindow("frozen", snapshot, watch.reset_average)
window.show()
app.exec()
"""


@on_linux
@pytest.mark.parametrize("platform", [{}, {"QT_QPA_PLATFORM": "xcb"}], ids=["none", "abort"])
def test_without_a_window_it_says_what_to_install_and_prints_figures(tmp_path, platform):
    env = {key: value for key, value in os.environ.items() if key not in SCREENS} | platform
    with Run() as run, running(tmp_path, "view", run.name, env=env) as view:

        def printed():
            run.tell()
            run.flash("OD")
            time.sleep(0.3)
            return "sweeps of OD" in view.output

        wait_until(printed, 120)
        view.process.send_signal(signal.SIGINT)
        assert view.process.wait(20) in (0, 130)
    for text in "apt install", "mains 50.02 Hz", "hum 300.0 -> 0.4 µV":
        assert text in view.output


def test_a_marker_stream_is_refused_in_one_line():
    _outlet = foreign_outlet(name := unique("markers"), 1, 0, "string")
    done = ergline("view", name)
    assert done.returncode == 2
    assert done.stderr.count("no trace to draw") == 1


def test_ctrl_c_ends_it_and_its_window(tmp_path):
    qt.require()
    with running(tmp_path, "view", unique("absent")) as view:
        view.wait_for("Waiting for the LSL stream")
        (window,) = psutil.Process(view.process.pid).children()
        view.process.send_signal(signal.SIGINT)
        assert view.process.wait(20) in (0, 130)
    wait_until(lambda: not window.is_running())


@on_linux
def test_frozen_for_20_s_it_costs_the_run_nothing_and_then_shows_the_present(tmp_path):
    qt.require()
    source, name, path = unique("counter"), unique("out"), tmp_path / "run.xdf"
    outlet, rate_hz = foreign_outlet(source, channels=16, rate_hz=2000), 2000
    words = "--source", f"lsl:{source}", "--name", name, "--filter", "none", "--record", path
    frames_file, received, sent = tmp_path / "frames.txt", [], 0

    def flow():
        """Send what is due, with the sample's number as its value, and read the run's outlet."""
        nonlocal sent
        due = int((pylsl.local_clock() - origin) * rate_hz)
        if due > sent:
            outlet.push_chunk(np.tile(np.arange(sent, due)[:, None], 16), origin + due / rate_hz)
            sent = due
        collect()

    def collect():
        received.extend(inlet.pull_chunk(0.0, 50_000, as_numpy=True)[0][:, 0].tolist())
        return len(received) >= sent

    def drawn_after(moment):
        flow()
        rows = (map(float, line.split()) for line in frames_file.read_text().split("\n")[:-1])
        return [value for began, value in rows if began > moment]

    with running(tmp_path, "run", *words) as run, frames_file.open("w") as file:
        run.wait_for("Publishing")
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=30)[0])
        inlet.open_stream(30)
        wait_until(outlet.have_consumers)
        origin = pylsl.local_clock()
        with subprocess.Popen(
            [sys.executable, "-c", REPORTING_WINDOW, name], stdout=file
        ) as window:
            try:
                wait_until(lambda: drawn_after(0), 120)
                window.send_signal(signal.SIGSTOP)
                frozen_at = time.monotonic()
                wait_until(lambda: flow() or time.monotonic() > frozen_at + 20)
                wait_until(collect)
                flow()
                present = sent
                window.send_signal(signal.SIGCONT)
                values = wait_until(lambda: drawn_after(frozen_at + 10))
            finally:
                window.kill()
        flow()
        wait_until(collect)
    assert values[0] > present - rate_hz
    assert received == list(range(sent))
    for stream in pyxdf.load_xdf(path)[0]:
        if stream["info"]["channel_count"] == ["16"]:
            assert stream["time_series"][:, 0].tolist() == received


def test_closing_the_window_of_a_run_leaves_the_run_going(tmp_path):
    qt.require()
    with Simulator(unique("sim")) as simulator:
        simulator.start()
        name = unique("out")
        words = "--source", f"lsl:{simulator.signal_name}", "--filter", "none", "--name", name
        with running(tmp_path, "run", *words, "--view") as run:
            run.wait_for("Publishing")
            (window,) = wait_until(psutil.Process(run.process.pid).children)
            window.kill()
            wait_until(lambda: not window.is_running())
            inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=30)[0])
            assert inlet.pull_sample(30)[0] is not None
