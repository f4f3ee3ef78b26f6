"""The size of an impedance test's tone, whatever hum and drift lie on it."""

import numpy as np

from stream_filters.stage import Floats

_HUM_HZ = (50, 60, 100, 120, 150, 180)


def tone_uv(times_s: Floats, values_uv: Floats, tone_hz: float) -> float:
    """The amplitude of a sine, from samples that may have holes between them.

    Each hum line is fitted beside it, with room to be a little off its frequency.
    """
    along = 2 * (times_s - times_s[0]) / np.ptp(times_s) - 1
    slow = np.polynomial.legendre.legvander(along, 3)
    phases = [2 * np.pi * hz * times_s[:, None] for hz in (tone_hz, *_HUM_HZ)]
    columns = [np.cos(phases[0]), np.sin(phases[0]), slow]
    columns += [wave(phase) * slow for phase in phases[1:] for wave in (np.cos, np.sin)]
    taper = np.cos(np.pi / 2 * along)
    weights = np.linalg.lstsq(np.hstack(columns) * taper[:, None], values_uv * taper)[0]
    return float(np.hypot(*weights[:2]))
