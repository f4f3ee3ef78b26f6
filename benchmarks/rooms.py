"""Hum removers on real recordings, to which a known human ERG is added.

    python benchmarks/rooms.py

The recordings and their scorer, `real_hum.py`, are in ../shared and not part of the project. Each
figure is the worst of its three tasks. Each peer is told the true mains frequency, and each of its
figures is the best over a grid of its settings. `rls` is told nothing. Needs the `bench` extra.
"""

import itertools
import sys
from pathlib import Path

import numpy as np
from scipy import signal

from stream_filters import Graph, clean_two_sided

sys.dont_write_bytecode = True
sys.path.append(str(Path(__file__).parents[2] / "shared"))
import real_hum  # noqa: E402


def triggers(case):
    return [(flash, "flash") for flash in case.flashes] if case.triggered else []


def live(late_ms):
    def clean(case, _):
        labels = ["OD", "OS"][: case.measured.shape[1]]
        graph = Graph("rls", case.rate, labels, late_ms=late_ms)
        yield graph.process(case.measured, None, triggers(case))

    return clean


def two_sided(case, _):
    yield clean_two_sided(case.measured, case.rate, triggers(case))


def lines_hz(case, hz):
    """Sets of harmonics, with those that fold down."""
    for top in 1, 3, 9 if case.rate > 500 else 5:
        folded = np.abs((hz * np.arange(1, top + 1) + case.rate / 2) % case.rate - case.rate / 2)
        yield folded[folded > 20]


def scipy_notches(case, hz):
    for width_hz, lines in itertools.product([0.25, 0.5, 1, 2, 4, 8], list(lines_hz(case, hz))):
        sections = [np.concatenate(signal.iirnotch(f, f / width_hz, case.rate)) for f in lines]
        yield signal.sosfilt(sections, case.measured[:, :1] - case.measured[0, 0], axis=0)


def ezmsg_lnc(case, hz):
    from ezmsg.sigproc.adaptive_lnc import AdaptiveLNCSettings, AdaptiveLNCTransformer
    from ezmsg.util.messages.axisarray import AxisArray

    axes = {"time": AxisArray.TimeAxis(fs=case.rate)}
    message = AxisArray(case.measured - case.measured[0], dims=["time", "ch"], axes=axes, key="x")
    for adapt_s, count in itertools.product(
        [0.04, 0.1, 0.3, 1, 3], {1, min(9, case.rate / 2 // hz)}
    ):
        settings = AdaptiveLNCSettings(
            line_freq=hz, num_harmonics=int(count), adapt_time_constant=adapt_s
        )
        yield AdaptiveLNCTransformer(settings)(message).data


def mne_notches(case, hz):
    from mne.filter import notch_filter

    row = case.measured[:, 0] - case.measured[0, 0]
    for width_hz, lines in itertools.product([0.2, 1, 3], list(lines_hz(case, hz))):
        cleaned = row
        for line in lines[lines < case.rate / 2 - width_hz / 2 - 0.6]:
            cleaned = notch_filter(cleaned, case.rate, line, notch_widths=width_hz, verbose="error")
        yield cleaned[:, None]


REMOVERS = {
    "`rls`": live(0),
    "`rls`, LSL markers": live(120),
    "scipy `iirnotch`": scipy_notches,
    "ezmsg `adaptive_lnc`": ezmsg_lnc,
    "`rls`, two-sided": two_sided,
    "MNE `notch_filter`": mne_notches,
}


def row(room):
    cases = [real_hum.build(room, task) for task in real_hum.TASKS.values()]
    hz, power = signal.periodogram(room.x[:, 0], room.rate, "hann")
    mains_hz = hz[np.argmax(power * (np.abs(hz - room.mains) < 0.7))]
    cells = []
    for remover in REMOVERS.values():
        best = [np.min([real_hum.score(c, y) for y in remover(c, mains_hz)], axis=0) for c in cases]
        cells.append("{:.1f} / {:.1f}".format(*np.max(best, axis=0) + 0.0).replace("-0.0", "0.0"))
    return f"| `{room.name}` | {room.rate:g} | " + " | ".join(cells) + " |"


if __name__ == "__main__":
    print("| Room | Hz | " + " | ".join(REMOVERS) + " |\n|---|--:|" + "--:|" * len(REMOVERS))
    for name in real_hum.names():
        print(row(real_hum.load(name)), flush=True)
