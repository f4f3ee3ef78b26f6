"""A made-up ERG recording from two eyes, with its hum-free truth.

The model is seeded, and gives the same samples however they are cut into chunks. It looks like
a bright flash to a dark-adapted eye, but it is not fitted to any real recording.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from acquisition.model.signals import Floats, Marker
from stream_filters.markers import Eye
from stream_filters.stimulus import Stimulus

EYES: tuple[Eye, Eye] = ("OD", "OS")
RESPONSE_S = 0.3
FIRST_FLASH_S = 2.0
FLASH_INTERVAL_S = 1.0
CUE_LEAD_S = 0.4

_RESPONSE_SIZE = {"OD": 1.0, "OS": 0.85}
_OFFSET_UV = np.array([4200.0, -2700.0])
_HARMONICS = {1: 1.0, 2: 0.04, 3: 0.22, 5: 0.08, 7: 0.03}
_HUM_SHARE = np.array([1.0, 0.7])
_BLINK_SHARE = np.array([1.0, 0.96])
_BLINK_SLOT_S = 7.0
_BLINK_S = 0.3
_HALF_STRENGTH, _FULL_STRENGTH = 0.01, 3.0
_FLASH_S = 0.004


def erg_uv(since_flash_s: Floats) -> Floats:
    """One response: a cornea-negative wave, a slower positive one, and OPs on its rising side."""
    ms = np.clip(since_flash_s, 0.0, RESPONSE_S) * 1e3
    receptors = -135.0 * (1.0 - np.exp(-((ms / 10.0) ** 3))) * np.exp(-ms / 70.0)
    bipolar_cells = 215.0 * (ms / 46.0) ** 7 * np.exp(7.0 * (1.0 - ms / 46.0))
    slow_tail = 55.0 * (ms / 85.0) ** 5 * np.exp(5.0 * (1.0 - ms / 85.0))
    ops = 21.0 * np.exp(-(((ms - 30.0) / 12.0) ** 2)) * np.cos(2 * np.pi * (ms - 19.5) / 7.4)
    ends = np.clip(ms / 3.0, 0.0, 1.0) * np.clip((RESPONSE_S * 1e3 - ms) / 150.0, 0.0, 1.0)
    return np.asarray((receptors + bipolar_cells + slow_tail + ops) * np.sin(ends * np.pi / 2) ** 2)


def response_uv(since_flash_s: Floats, stimulus: Stimulus) -> Floats:
    """`erg_uv`, but smaller for a weaker flash, and smaller and quicker from the cones."""
    if stimulus.adaptation == "light" or stimulus.flicker_hz:
        return 0.35 * erg_uv(1.6 * since_flash_s)
    strength = _FULL_STRENGTH if stimulus.strength is None else stimulus.strength
    share = strength / (strength + _HALF_STRENGTH) * (1 + _HALF_STRENGTH / _FULL_STRENGTH)
    return share * erg_uv(since_flash_s)


def alternating_markers(from_s: float, to_s: float) -> list[Marker]:
    """The cues and flashes from `from_s` up to `to_s`, when the eyes are flashed in turn."""
    first = max(0, math.floor((from_s - FIRST_FLASH_S) / FLASH_INTERVAL_S))
    last = math.ceil((to_s - FIRST_FLASH_S + CUE_LEAD_S) / FLASH_INTERVAL_S)
    markers = []
    for count in range(first, last + 1):
        at_s, eye = FIRST_FLASH_S + count * FLASH_INTERVAL_S, EYES[count % 2]
        markers += [Marker(at_s - CUE_LEAD_S, f"cue {eye}"), Marker(at_s, eye)]
    return [marker for marker in markers if from_s <= marker.stamp < to_s]


@dataclass(frozen=True)
class Scene:
    """`hum_uv` is the fundamental's amplitude on OD. The two noise levels are RMS values."""

    rate_hz: float = 2000.0
    mains_hz: float = 50.0
    hum_uv: float = 300.0
    own_noise_uv: float = 2.0
    common_noise_uv: float = 5.0
    drift_uv: float = 40.0
    blink_uv: float = 450.0
    seed: int = 0


class Frames(NamedTuple):
    """Each frame's time, and arrays of (frames, 2) in µV with OD first.

    `truth` is `signal` without the hum, and `response` is the ERGs alone. `light` is 1 in a flash.
    """

    times_s: Floats
    signal: Floats
    truth: Floats
    response: Floats
    light: Floats


class _Sines:
    """A random sum of sines with an RMS of 1: smooth noise that is a function of time alone."""

    def __init__(self, rng: np.random.Generator, low_hz: float, high_hz: float, count: int) -> None:
        self._speeds = 2 * np.pi * np.exp(rng.uniform(np.log(low_hz), np.log(high_hz), count))
        self._phases = rng.uniform(0, 2 * np.pi, count)
        self._size = math.sqrt(2 / count)

    def __call__(self, times_s: Floats) -> Floats:
        angles = np.outer(times_s, self._speeds) + self._phases
        return np.asarray(self._size * np.sin(angles).sum(axis=1))

    def integral(self, times_s: Floats) -> Floats:
        angles = np.outer(times_s, self._speeds) + self._phases
        return np.asarray(-self._size * (np.cos(angles) / self._speeds).sum(axis=1))


class Simulation:
    """Call `flash` for each stimulus, before `read` gets to its time."""

    def __init__(self, scene: Scene | None = None) -> None:
        self.scene = scene = scene or Scene()
        self.frames_read = 0
        self._flashes: list[tuple[float, Eye | None, Stimulus]] = []
        self._noise = np.random.default_rng([scene.seed, 0])
        rng = np.random.default_rng([scene.seed, 1])
        self._mains_error_hz = rng.uniform(-0.04, 0.04)
        self._wander = _Sines(rng, 0.005, 0.05, 4)
        self._swell = [_Sines(rng, 0.005, 0.04, 3) for _ in EYES]
        self._drift = [_Sines(rng, 0.01, 0.12, 4) for _ in EYES]
        self._brain = _Sines(rng, 2.0, min(40.0, scene.rate_hz / 4), 48)
        self._hum_phases = {order: rng.uniform(0, 2 * np.pi, 2) for order in _HARMONICS}

    def flash(self, at_s: float, eye: Eye | None = None, stimulus: Stimulus | None = None) -> None:
        """Flash one eye, or both."""
        self._flashes.append((at_s, eye, stimulus or Stimulus()))

    def read(self, frames: int) -> Frames:
        """The next frames."""
        scene = self.scene
        times_s = (self.frames_read + np.arange(frames)) / scene.rate_hz
        self.frames_read += frames
        white = self._noise.standard_normal((frames, 3))
        common = 0.8 * self._brain(times_s) + 0.6 * white[:, 2]
        light = np.zeros(frames)
        for at_s, _, _ in self._flashes:
            light[slice(*np.searchsorted(times_s, [at_s, at_s + _FLASH_S]))] = 1
        response = self._responses(times_s)
        truth = (
            response
            + _OFFSET_UV
            + scene.drift_uv * np.column_stack([drift(times_s) for drift in self._drift])
            + scene.blink_uv * np.outer(self._blinks(times_s), _BLINK_SHARE)
            + scene.common_noise_uv * common[:, None]
            + scene.own_noise_uv * white[:, :2]
        )
        return Frames(times_s, truth + self._hum(times_s), truth, response, light)

    def reference(self, times_s: Floats) -> Floats:
        """The mains at any times, as a small transformer gives it: a flat-topped sine of 1 V."""
        phase = self._mains_phase(times_s)
        return np.asarray(np.sin(phase) + 0.04 * np.sin(3 * phase))

    def _mains_phase(self, times_s: Floats) -> Floats:
        steady = (self.scene.mains_hz + self._mains_error_hz) * times_s
        return 2 * np.pi * (steady + 0.02 * self._wander.integral(times_s))

    def _hum(self, times_s: Floats) -> Floats:
        phase = self._mains_phase(times_s)[:, None]
        hum = np.zeros((len(times_s), 2))
        for order, size in _HARMONICS.items():
            if order * self.scene.mains_hz < self.scene.rate_hz / 2:
                hum += size * np.sin(order * phase + self._hum_phases[order])
        swell = 1 + 0.04 * np.column_stack([swell(times_s) for swell in self._swell])
        return np.asarray(self.scene.hum_uv * _HUM_SHARE * swell * hum)

    def _blinks(self, times_s: Floats) -> Floats:
        """One blink somewhere in each slot of time but the first, seeded by the slot's number."""
        blinks = np.zeros(len(times_s))
        for slot in np.unique(times_s // _BLINK_SLOT_S):
            if slot > 0:
                place, size = np.random.default_rng([self.scene.seed, 2, int(slot)]).random(2)
                start_s = slot * _BLINK_SLOT_S + place * (_BLINK_SLOT_S - _BLINK_S)
                done = np.clip((times_s - start_s) / _BLINK_S, 0.0, 1.0)
                blinks += (0.7 + 0.6 * size) * np.sin(np.pi * done**0.7) ** 2 * (done < 1)
        return blinks

    def _responses(self, times_s: Floats) -> Floats:
        response = np.zeros((len(times_s), 2))
        for at_s, flashed, stimulus in self._flashes:
            span = slice(*np.searchsorted(times_s, [at_s, at_s + RESPONSE_S]))
            wave = response_uv(times_s[span] - at_s, stimulus)
            for column, eye in enumerate(EYES):
                if flashed in (eye, None):
                    response[span, column] += _RESPONSE_SIZE[eye] * wave
        now_s = self.frames_read / self.scene.rate_hz
        self._flashes = [flash for flash in self._flashes if flash[0] + RESPONSE_S > now_s]
        return response
