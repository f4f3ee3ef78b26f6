"""Reads a file whole, for the tests of every format."""

from typing import NamedTuple

import numpy as np

from acquisition.formats import ReadOptions, Recording, open_recording


class Whole(NamedTuple):
    recording: Recording
    samples: np.ndarray
    stamps: np.ndarray

    @property
    def info(self):
        return self.recording.info

    @property
    def frames(self):
        return np.rint((self.stamps - self.stamps[0]) * self.info.rate_hz).astype(int)

    @property
    def gaps(self):
        """Each gap as the row after it and the number of samples lost."""
        steps = np.diff(self.frames)
        return [(int(row) + 1, int(steps[row]) - 1) for row in np.flatnonzero(steps != 1)]


def whole(recording):
    blocks = list(recording.blocks())
    if not blocks:
        return Whole(recording, np.empty((0, len(recording.info.channels))), np.empty(0))
    return Whole(recording, *map(np.concatenate, zip(*blocks, strict=True)))


def read(path, **options):
    return whole(open_recording(path, ReadOptions(**options)))


def read_content(folder, content, **options):
    """The name says nothing, because the format must be told from the content."""
    path = folder / "file.dat"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read(path, **options)
