"""Axon ABF 1 and 2, through pyABF."""

import struct
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from acquisition.formats.recording import (
    PIECE_BYTES,
    ReadOptions,
    Recording,
    distinct,
    reading,
    within_limits,
)
from acquisition.model.errors import UserError
from acquisition.model.limits import MAX_ABF_ENTRIES, MAX_ABF_VALUES, check_signal
from acquisition.model.signals import Block, Marker, SignalInfo
from acquisition.model.units import describe_channel, microvolts_per

_SECTIONS = range(76, 332, 16)  # Where ABF 2 has each section's block, entry size and count.
_DATA_SECTION, _STRINGS_SECTION = 236, 220
_VARIABLE_LENGTH = 1
_LOGIC_UV = 1.5e6
_UNKNOWN_PAUSE_S = 1.0


class Abf(Recording):
    """Sweeps follow each other with a gap between. A lone logic line gives the triggers."""

    takes = frozenset({"rate_hz"})
    only_if_named = frozenset({"sweeps", "tags"})

    @staticmethod
    def recognises(start: bytes, options: ReadOptions) -> bool:
        return start[:4] in (b"ABF ", b"ABF2") and b"\0" in start[:64]

    def __init__(self, path: Path, options: ReadOptions) -> None:
        import pyabf

        super().__init__(path, options)
        try:
            _check_sizes(path)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # They concern the command waveforms.
                abf = pyabf.ABF(path, cacheStimulusFiles=False)
        except UserError:
            raise
        except Exception as error:  # pyABF lets out whatever a wrong header causes.
            raise UserError(
                f"The ABF file {path} is cut short, damaged or of a variant that pyABF does not "
                f"know ({type(error).__name__}: {error})."
            ) from error
        if abf.nOperationMode == _VARIABLE_LENGTH and abf.sweepCount > 1:
            raise UserError(
                f"The ABF file {path} has sweeps of varying length, which ergline does not read."
            )
        rate_hz = options.rate_hz or float(abf.dataRate)
        check_signal(str(path), abf.channelCount, rate_hz)
        self._data: NDArray[np.float32] = abf.data
        self._frames = abf.sweepPointCount
        if not self._frames:
            raise UserError(f"The ABF file {path} holds no samples.")
        length_s, interval_s = self._frames / rate_hz, float(abf.sweepIntervalSec)
        # ABF 1, and sweeps that wait for a trigger, state no interval: pyABF gives their length.
        if not length_s + 1 / rate_hz < interval_s < 1e6:
            interval_s = length_s + _UNKNOWN_PAUSE_S
            if abf.sweepCount > 1:
                self.warn(
                    "timing-assumed",
                    f"it states no pause between its sweeps, so {_UNKNOWN_PAUSE_S:g} s is put.",
                )
        self._starts_s = interval_s * np.arange(abf.sweepCount)
        self._tags = [*map(Marker, map(float, abf.tagTimesSec), abf.tagComments)]

        names = (name.strip("\0 ?") for name in abf.adcNames)
        channels = distinct(map(describe_channel, names, abf.adcUnits), self.warn)
        lines = [
            channel.label
            for channel, values in zip(channels, self._data, strict=True)
            if channel.kind == "trigger" or _is_logic(values, microvolts_per(channel.unit) or 0)
        ]
        channels = tuple(replace(c, kind="trigger") if c.label in lines else c for c in channels)
        if len(lines) > 1:
            self.warn(
                "triggers-assumed", f"{', '.join(lines)} are logic lines; --triggers picks one."
            )
        trigger = lines[0] if len(lines) == 1 else None
        self.info = SignalInfo(path.stem, rate_hz, channels, "float32", True, trigger)

    @property
    def markers(self) -> Mapping[str, Sequence[Marker]]:
        starts = (Marker(start_s, "sweep") for start_s in self._starts_s.tolist())
        lists = {"sweeps": starts, "tags": iter(self._tags)}
        return {name: within_limits(some, str(self.path)) for name, some in lists.items()}

    def blocks(self) -> Iterator[Block]:
        most = max(1, PIECE_BYTES // 4 // len(self._data))
        for sweep, start_s in enumerate(self._starts_s):
            for first in range(0, self._frames, most):
                frames = np.arange(first, min(first + most, self._frames))
                samples = self._data[:, sweep * self._frames + frames].T
                self.progress = (sweep + (frames[-1] + 1) / self._frames) / len(self._starts_s)
                yield Block(np.ascontiguousarray(samples), start_s + frames / self.info.rate_hz)


def _check_sizes(path: Path) -> None:
    """pyABF takes room for whatever counts the header states."""
    with reading(path) as file:
        head = file.read(512)
    if head.startswith(b"ABF2"):
        sections = {at: struct.unpack_from("<IIi", head, at) for at in _SECTIONS}
        block, size, values = sections.pop(_DATA_SECTION)
        counts = [struct.unpack_from("<I", head, 12)[0], *(n for _, _, n in sections.values())]
        counts.append(sections[_STRINGS_SECTION][1] * sections[_STRINGS_SECTION][2] // 1000)
    else:
        values, _, sweeps = struct.unpack_from("<ihi", head, 10)
        block, _, tags = struct.unpack_from("<iii", head, 40)
        size, counts = 2, [sweeps, tags]
    if not 0 <= values <= MAX_ABF_VALUES or max(counts) > MAX_ABF_ENTRIES:
        raise UserError(
            f"The ABF file {path} states {values} values and up to {max(counts)} sweeps or other "
            f"entries. ergline takes {MAX_ABF_VALUES} and {MAX_ABF_ENTRIES}."
        )
    if (missing := 512 * block + size * values - path.stat().st_size) > 0:
        raise UserError(
            f"The ABF file {path} is cut short: {missing} bytes of samples are missing."
        )


def _is_logic(values: NDArray[np.float32], unit_uv: float) -> bool:
    """Whether a channel swings by volts, and is nearly always at one end of its swing."""
    low, high = float(values.min()), float(values.max())
    between = (values > low + (high - low) / 4) & (values < high - (high - low) / 4)
    return (high - low) * unit_uv > _LOGIC_UV and bool(between.mean() < 0.01)
