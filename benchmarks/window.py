"""The live window's frame rate and cost, behind a real `ergline run` on real LSL streams.

A frame counts when the traces are painted with samples that the frame before did not have.
Without a display, Qt paints off the screen; under `xvfb-run` the X server's work is included.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import time
import uuid

import numpy as np

from acquisition import lsl
from acquisition.bench.simulation import Scene, Simulation
from acquisition.model.signals import Channel, SignalInfo

CASES = ((2, 2000), (16, 4000), (64, 4000))
SETTLE_S = 8


def send(name, channels, rate_hz):
    """The simulator's two eyes over all channels, 10 ms at a time, with a flash each second."""
    labels = tuple(Channel(f"ch{number + 1}", "microvolts") for number in range(channels))
    signal = lsl.open_outlet(SignalInfo(name, rate_hz, labels, "float32"))
    markers = lsl.open_marker_outlet(f"{name}-flashes")
    simulation, origin = Simulation(Scene(rate_hz)), lsl.pylsl.local_clock()
    rng = np.random.default_rng(0)
    while True:
        if simulation.frames_read % rate_hz == 0:
            simulation.flash(simulation.frames_read / rate_hz)
            markers.push_sample(["flash"], origin + simulation.frames_read / rate_hz)
        frames = simulation.read(rate_hz // 100)
        samples = np.tile(frames.signal, channels // 2)
        time.sleep(max(0, origin + frames.times_s[-1] - lsl.pylsl.local_clock()))
        signal.push_chunk(samples + rng.normal(0, 2, samples.shape), origin + frames.times_s[-1])


def measure(name, seconds):
    """When each new frame was painted, the share of a core that it took, and the lanes shown."""
    from PySide6.QtCore import QEvent, QEventLoop, QObject, QTimer

    from acquisition.watch import Watch
    from viewers.window import LiveWindow

    painted = {}

    class Counter(QObject):
        def eventFilter(self, _, event):
            if event.type() == QEvent.Type.Paint and window.drawn.traces is not None:
                painted.setdefault(window.drawn.traces.end_frame, time.perf_counter())
            return False

    def let_run(seconds):
        loop = QEventLoop()
        QTimer.singleShot(round(1000 * seconds), loop.quit)
        loop.exec()
        if window.error is not None:
            raise window.error

    with Watch(name) as watch:
        window, counter = LiveWindow(name, watch.snapshot, watch.reset_average), Counter()
        window.traces.plot.viewport().installEventFilter(counter)
        window.resize(1360, 840)
        window.show()
        deadline = time.monotonic() + 60
        while not (window.drawn.responses and window.drawn.traces.raw is not None):
            if time.monotonic() > deadline:
                sys.exit("The run did not start.")
            let_run(0.2)
        let_run(SETTLE_S)
        painted.clear()
        began, cpu_began = time.perf_counter(), time.process_time()
        let_run(seconds)
        core = (time.process_time() - cpu_began) / (time.perf_counter() - began)
        window.close()
    return np.array(list(painted.values())), core, len(window.channels.shown)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20, help="for each case")
    parser.add_argument("--filter", default="rls")
    args = parser.parse_args()
    lsl.configure(local=True)
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    from viewers.window import application

    app = application()
    app.setQuitOnLastWindowClosed(False)
    print(f"A window of 1360 × 840 on Qt's {app.platformName()} platform.\n")
    print(
        "| Stream | Lanes | Frames a second | Time between frames, 99th percentile | Of one core |"
    )
    print("|---|---|---|---|---|")
    for channels, rate_hz in CASES:
        source = f"bench-{uuid.uuid4().hex[:8]}"
        sender = multiprocessing.get_context("spawn").Process(
            target=send, args=(source, channels, rate_hz), daemon=True
        )
        sender.start()
        words = ["run", "--local", "--source", f"lsl:{source}", "--name", f"{source}-out"]
        words += ["--triggers", f"lsl:{source}-flashes", "--filter", args.filter]
        command = [sys.executable, "-m", "acquisition", *words]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as run:
            try:
                times_s, core, lanes = measure(f"{source}-out", args.seconds)
            finally:
                run.terminate()
                sender.terminate()
        print(
            f"| {channels} channels at {rate_hz} Hz | {lanes} | {len(times_s) / args.seconds:.1f} "
            f"| {1000 * np.percentile(np.diff(times_s), 99):.0f} ms | {core:.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
