"""Least squares for the hum in a short stretch of samples, over any offset and drift."""

import numpy as np
from numpy.typing import NDArray

from stream_filters.stage import Floats

Indices = NDArray[np.intp]
Complexes = NDArray[np.complex128]


class Regression:
    """`waves` is (lines, frames), and `knot_frames` the length of the baseline's straight pieces.

    Values are (lines, channels), and samples (frames, channels). Each line's `ridge` draws
    it towards zero where the frames cannot settle it.
    """

    def __init__(
        self, waves: Complexes, frames: Indices, knot_frames: float, ridge: Floats
    ) -> None:
        pieces = round((frames[-1] - frames[0]) / knot_frames) + 1
        knots, spacing = np.linspace(frames[0], frames[-1], pieces + 1, retstep=True)
        triangles = np.maximum(1 - np.abs(frames[:, None] - knots) / spacing, 0)
        self._baseline: Floats = np.linalg.qr(triangles[:, triangles.any(axis=0)]).Q
        self._design: Floats = self.level(np.ascontiguousarray(waves.T.conj()).view(float))
        self._gram = self._design.T @ self._design + len(frames) * np.diag(ridge.repeat(2))

    def level(self, samples: Floats) -> Floats:
        """The samples without their baseline."""
        return samples - self._baseline @ (self._baseline.T @ samples)

    def hum(self, values: Complexes) -> Floats:
        parts: Floats = np.ascontiguousarray(values.T).view(float).T
        return self._design @ parts

    def freedom(self, lines: list[int]) -> int:
        """The degrees of freedom that a fit of these lines leaves."""
        return max(len(self._design) - self._baseline.shape[1] - 2 * len(lines), 1)

    def solve(self, lines: list[int], levelled: Floats) -> tuple[Complexes, Floats]:
        """The values of these lines, 0 for the others, and their variance in unit white noise."""
        rows = (2 * np.array(lines)[:, None] + (0, 1)).ravel()
        inverse = np.linalg.inv(self._gram[np.ix_(rows, rows)])
        parts = inverse @ (self._design.T @ levelled)[rows]
        values = np.zeros((len(self._gram) // 2, levelled.shape[1]), complex)
        variance = np.full(len(values), np.inf)
        values[lines] = parts[0::2] + 1j * parts[1::2]
        variance[lines] = np.diag(inverse).reshape(-1, 2).sum(axis=1)
        return values, variance

    def choose(self, lines: list[int], doubtful: list[int], levelled: Floats) -> list[int]:
        """Add to `lines` each of the `doubtful` ones that some channel plainly needs."""
        products, total = self._design.T @ levelled, (levelled**2).sum(axis=0)

        def left_by(lines: list[int]) -> Floats:
            rows = (2 * np.array(lines)[:, None] + (0, 1)).ravel()
            parts = np.linalg.solve(self._gram[np.ix_(rows, rows)], products[rows])
            left: Floats = np.maximum(total - (parts * products[rows]).sum(axis=0), 0)
            left += 1e-9 * total + 1e-20
            return left

        left = left_by(lines)
        for line in doubtful:
            less = left_by([*lines, line])
            if (self.freedom([*lines, line]) * np.log(left / less)).max() > 18:
                lines, left = [*lines, line], less
        return lines

    def scale_and_turn(self, old: Complexes, start: Complexes, levelled: Floats) -> Complexes:
        """The best fit of the `old` waveform, at another size and time (Gauss-Newton from `start`).

        `start` is the factor by which each channel's fundamental seems to have changed.
        """
        orders = np.arange(1, len(old) + 1)[:, None]
        values: Complexes = old * np.abs(start) * np.exp(1j * orders * np.angle(start))
        for _ in range(4):
            hum, slope = self.hum(values), self.hum(1j * orders * values)
            pair = np.stack([hum, slope]).T  # (channels, frames, 2)
            steps = np.linalg.solve(
                pair.mT @ pair + 1e-9 * np.eye(2), pair.mT @ (levelled - hum).T[:, :, None]
            )
            growth, turn = np.clip(steps[:, :, 0].T, -0.5, 0.5)
            values = values * (1 + growth) * np.exp(1j * orders * turn)
        return values
