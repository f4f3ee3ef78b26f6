"""How much of an ERG each hum remover gets wrong, on simulated scenes with a known truth.

    python benchmarks/accuracy.py        ergline's filters beside their peers
    python benchmarks/accuracy.py day    the default filter's error over 24 simulated hours

Each peer is told the true mean mains frequency, and each of its figures is the best over a
grid of its settings. `rls` is told nothing. Needs the `bench` extra.
"""

import argparse
import itertools
from dataclasses import dataclass

import numpy as np
from scipy import signal

from acquisition.bench.simulation import RESPONSE_S, Scene, Simulation, erg_uv
from stream_filters import Graph, clean_two_sided

HUM_UV = {1: 300, 2: 10, 3: 65, 4: 4, 5: 25, 7: 10}
SWEEP_S = 0.25
FIRST_FLASH_S = 5.0


@dataclass(frozen=True)
class Recipe:
    rate_hz: int = 2000
    nominal_hz: int = 50
    seconds: int = 90
    interval_s: float = 1.0
    erg_scale: float = 0.5
    hum_scale: float = 1.0
    swing: tuple[float, float] = (0.01, 0.03)  # the hum's size swings by this part, at this rate
    rough: bool = False
    reference: bool = False


RECIPES = {
    "reference": Recipe(reference=True),
    "plain": Recipe(),
    "small, 60 Hz": Recipe(1000, 60, interval_s=0.5, erg_scale=0.15),
    "flicker": Recipe(1000, 60, interval_s=0.035, erg_scale=0.15),
    "rough": Recipe(rough=True),
    "breathing": Recipe(swing=(0.03, 0.25)),
    "restless": Recipe(swing=(0.1, 0.5)),
    "no hum": Recipe(hum_scale=0),
}


def grid_phase(rng, rate_hz, frames, hz):
    """A grid whose frequency takes a random walk, of about 0.012 Hz in a minute."""
    walk = np.cumsum(rng.normal(0, 0.01 / np.sqrt(rate_hz), frames))
    return np.cumsum(2 * np.pi * hz + walk) / rate_hz


def hum_uv(phase):
    """Two channels, each with its own waveform."""
    angles = np.random.default_rng(1).uniform(0, 2 * np.pi, (max(HUM_UV) + 1, 2))
    return sum(uv * np.cos(order * phase[:, None] + angles[order]) for order, uv in HUM_UV.items())


class Trial:
    """The simulator's noise, drift and ERG on the right eye, under a harsher hum than its own."""

    def __init__(self, recipe):
        rng, rate_hz = np.random.default_rng(0), recipe.rate_hz
        self.recipe, frames = recipe, recipe.seconds * rate_hz
        scene = Scene(rate_hz, common_noise_uv=2.0, blink_uv=450.0 * recipe.rough)
        times_s, _, self.truth, _ = Simulation(scene).read(frames)
        onsets_s = np.arange(FIRST_FLASH_S, recipe.seconds - 1, recipe.interval_s)
        if recipe.interval_s > SWEEP_S:  # Or hum left in would be locked to the flashes by chance.
            onsets_s += rng.uniform(0, 0.02, len(onsets_s))
        self.flashes = np.rint(onsets_s * rate_hz).astype(int)
        wave = recipe.erg_scale * erg_uv(times_s[: round(RESPONSE_S * rate_hz)])
        self.response = np.convolve(np.bincount(self.flashes, minlength=frames), wave)[:frames]
        self.truth[:, 0] += self.response
        self.sweeps = self.flashes[1 :: int(np.ceil(SWEEP_S / recipe.interval_s))]

        phase = grid_phase(rng, rate_hz, frames, 0.999 * recipe.nominal_hz)
        self.mains_hz = phase[-1] / (2 * np.pi * recipe.seconds)
        size = recipe.hum_scale * (
            1 + recipe.swing[0] * np.sin(2 * np.pi * recipe.swing[1] * times_s)
        )
        for count, flash in enumerate(self.flashes[3::4] if recipe.rough else ()):
            burst = self.truth[flash + rate_hz // 2 :][: rate_hz // 6]
            burst += rng.normal(0, 80, burst.shape)
            if count % 3 == 0:
                size[flash + round(1.4 * rate_hz) :] *= 1.5 if count % 2 else 1 / 1.5
        self.noisy = self.truth + size[:, None] * hum_uv(phase)
        pulses = sum(np.cos(order * phase) for order in range(1, 10))
        self.reference = pulses + rng.normal(0, 0.003, frames) if recipe.reference else None

    def errors(self, cleaned):
        """RMS error in percent of the response's, of single sweeps and of their average."""
        windows = self.sweeps[:, None] + np.arange(round(SWEEP_S * self.recipe.rate_hz))
        error = signal.detrend((cleaned - self.truth)[windows, 0], type="constant")
        size = self.response[windows].std(axis=1).mean()
        return 100 * error.std() / size, 100 * error.mean(axis=0).std() / size


def ergline(word, trial, mains="auto"):
    graph = Graph([word], trial.recipe.rate_hz, ["OD", "OS"], mains, late_ms=0)
    if graph.needs_reference and trial.reference is None:
        return
    yield graph.process(trial.noisy, trial.reference, [(flash, "OD") for flash in trial.flashes])


def scipy_notches(trial):
    for width_hz, top in itertools.product([0.25, 0.5, 1, 2, 4, 8], [1, 3, 5, 7]):
        lines_hz = [order * trial.mains_hz for order in HUM_UV if order <= top]
        notches = [signal.iirnotch(hz, hz / width_hz, trial.recipe.rate_hz) for hz in lines_hz]
        sections = [np.concatenate(notch) for notch in notches]
        yield signal.sosfilt(sections, trial.noisy - trial.noisy[0], axis=0)


def ezmsg_lnc(trial):
    from ezmsg.sigproc.adaptive_lnc import AdaptiveLNCSettings, AdaptiveLNCTransformer, CancelMethod
    from ezmsg.util.messages.axisarray import AxisArray

    axes = {"time": AxisArray.TimeAxis(fs=trial.recipe.rate_hz)}
    message = AxisArray(trial.noisy - trial.noisy[0], dims=["time", "ch"], axes=axes, key="erg")
    choices = [
        (CancelMethod.NOTCH, *times) for times in itertools.product([0.1, 0.3, 1, 3], [1, 4])
    ]
    choices += [(CancelMethod.NOTCH, 0.04, None), (CancelMethod.NOTCH, 10, None)]
    choices += [(CancelMethod.SUBTRACT, 0.3, 1), (CancelMethod.SUBTRACT, 1, 4)]
    for method, adapt_s, frequency_s in choices:
        settings = AdaptiveLNCSettings(
            line_freq=trial.mains_hz,
            num_harmonics=max(HUM_UV),
            adapt_time_constant=adapt_s,
            freq_time_constant=frequency_s,
            cancel_method=method,
        )
        yield AdaptiveLNCTransformer(settings)(message).data


def mne_notches(trial):
    from mne.filter import notch_filter

    lines_hz = [order * trial.mains_hz for order in HUM_UV]
    choices = [
        {"notch_widths": width_hz, "trans_bandwidth": edge_hz}
        for width_hz, edge_hz in itertools.product([0.1, 0.5, 1.5], [0.5, 1, 2])
    ]
    choices += [{"method": "spectrum_fit", "filter_length": f"{s}s"} for s in (1, 2, 4, 10)]
    rows = np.ascontiguousarray((trial.noisy - trial.noisy[0]).T)
    for choice in choices:
        yield notch_filter(rows, trial.recipe.rate_hz, lines_hz, verbose="error", **choice).T


def told(*words):
    """ergline's fixed filters, told the nominal frequency, at the best of these settings."""

    def clean(trial):
        for word in words:
            yield from ergline(word, trial, trial.recipe.nominal_hz)

    return clean


def peers():
    widths_hz = 0.5, 1, 2, 4, 8
    removers = {
        "`rls`": lambda trial: ergline("rls", trial),
        "`rls:delay_ms=120`": lambda trial: ergline("rls:delay_ms=120", trial),
        "`rls`, two-sided": lambda trial: [
            clean_two_sided(trial.noisy, trial.recipe.rate_hz, [(f, "OD") for f in trial.flashes])
        ],
        "`rls:taps=auto`": told("rls:taps=auto"),
        "`notch`": told(
            *(f"notch:harmonics={n},width_hz={hz}" for n in (1, 7) for hz in widths_hz)
        ),
        "`comb`": told(*(f"comb:k={k}" for k in (0.75, 0.875, 0.95, 0.98))),
        "scipy `iirnotch`": scipy_notches,
        "ezmsg `adaptive_lnc`": ezmsg_lnc,
        "MNE `notch_filter` (not causal)": mne_notches,
    }
    trials = [Trial(recipe) for recipe in RECIPES.values()]
    print("Error in percent of the ERG: single sweep / average.\n")
    print("| Filter | " + " | ".join(RECIPES) + " |\n|---|" + "--:|" * len(RECIPES))
    for name, remover in removers.items():
        cells = []
        for trial in trials:
            errors = [trial.errors(cleaned) for cleaned in remover(trial)]
            cells.append("{:.2f} / {:.2f}".format(*np.min(errors, axis=0)) if errors else "")
        print(f"| {name} | " + " | ".join(cells) + " |", flush=True)


def day(rate_hz=1000, piece_s=600):
    """Ten minutes of flashes and hum, which join up end to end, are played 144 times."""
    trial = Trial(Recipe(rate_hz, seconds=piece_s, hum_scale=0))
    frames, rng = len(trial.truth), np.random.default_rng(2)
    wander = grid_phase(rng, rate_hz, frames // 2, 0)
    phase = 2 * np.pi * 49.95 * np.arange(frames) / rate_hz + np.r_[wander, wander[::-1]]
    hum, quiet = hum_uv(phase), trial.truth
    graph = Graph(["rls"], rate_hz, ["OD", "OS"], late_ms=0)
    print("| Hour | Single sweep, % | Average, % | Mains, Hz |\n|--:|--:|--:|--:|")
    for piece in range(24 * 3600 // piece_s + 1):
        trial.truth = quiet + rng.normal(0, 1, quiet.shape)
        triggers = [(piece * frames + flash, "OD") for flash in trial.flashes]
        cleaned = graph.process(trial.truth + hum, triggers=triggers)
        if piece * piece_s % (6 * 3600) == 0:
            single, average = trial.errors(cleaned)
            hour, mains_hz = piece * piece_s // 3600, graph.status().mains_hz
            print(f"| {hour} | {single:.2f} | {average:.2f} | {mains_hz:.2f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", nargs="?", choices=["peers", "day"], default="peers")
    {"peers": peers, "day": day}[parser.parse_args().part]()
