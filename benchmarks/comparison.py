"""Draws one simulated ERG raw, notched and through ergline.

python benchmarks/comparison.py docs/images/comparison.png
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

from acquisition.bench.simulation import Scene, Simulation
from stream_filters import Graph

NOTCH = "notch:harmonics=7,width_hz=4"
FLASHES_S = [3.0, 4.0, 5.0, 6.0]


def main(path):
    scene = Scene(hum_uv=150, own_noise_uv=1.0, common_noise_uv=1.5)
    simulation = Simulation(scene)
    for at_s in FLASHES_S:
        simulation.flash(at_s, "OD")
    times_s, raw, truth, _ = simulation.read(round(7 * scene.rate_hz))
    triggers = [(round(at_s * scene.rate_hz), "OD") for at_s in FLASHES_S]

    def through(word):
        return Graph([word], scene.rate_hz, ["OD", "OS"], 50).process(raw, triggers=triggers)

    ms = 1000 * (times_s - FLASHES_S[-1])
    shown, before = (ms > -20) & (ms < 200), (ms > -20) & (ms < 0)
    baseline = truth[before, 0].mean()
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    rows = figure.subplots(2, 3, sharex=True, height_ratios=[3, 1.2])
    panels = [
        ("Raw", raw, "#6b6b6b"),
        ("Notch filters, 4 Hz wide", through(NOTCH), "#d55e00"),
        ("ergline", through("rls"), "#0072b2"),
    ]
    for (title, trace, colour), (top, bottom) in zip(panels, rows.T, strict=True):
        error = (trace - truth)[shown, 0]
        top.plot(ms[shown], truth[shown, 0] - baseline, "#c8c8c8", lw=4, label="without hum")
        top.plot(ms[shown], trace[shown, 0] - baseline, colour, lw=1)
        top.set_title(title)
        bottom.plot(ms[shown], error, colour, lw=1)
        bottom.set_title(f"error: {np.sqrt(np.mean(error**2)):.1f} µV RMS", fontsize=10)
        bottom.set_xlabel("ms after the flash")
        if trace is not raw:
            top.set_ylim(-140, 220)
            bottom.set_ylim(-25, 25)
    for axes in rows.flat:
        axes.spines[["top", "right"]].set_visible(False)
    rows[0, 0].set_ylabel("µV, one simulated sweep")
    rows[1, 0].set_ylabel("µV")
    rows[0, 2].legend(frameon=False)
    figure.savefig(path, dpi=130)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", help="the picture to write")
    main(parser.parse_args().path)
