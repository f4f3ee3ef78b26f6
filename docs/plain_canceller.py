"""The canceller's model in plain numpy, for one channel. canceller.md explains it.

The tests hold the compiled kernel to this. It leaves out what only feeds the model: the search,
the reference, the learning delay, and lost samples.
"""

import numpy as np
from scipy import signal

from stream_filters.rls import model as m


class Bank:
    """Kalman filters of d levels and their slopes, mixed as Blom and Bar-Shalom (1988) mix them.

    Each of k columns is such a state. They share one covariance.
    """

    def __init__(self, count, d, k):
        self.mu = np.full(count, 1 / count)
        self.x, self.P = np.zeros((count, 2 * d, k)), np.zeros((count, 2 * d, 2 * d))
        self.mean, self.cov = self.x[0].copy(), self.P[0].copy()

    def update(self, H, y, R):
        """Take y = H levels + noise of variance R, and form the mixture."""
        for h, value in zip(np.hstack([H, 0 * H]), y, strict=True):
            Ph, innovation = self.P @ h, value - h @ self.x
            S = Ph @ h + R
            self.x += Ph[:, :, None] * (innovation / S[:, None])[:, None]
            self.P -= Ph[:, :, None] * (Ph / S[:, None])[:, None]
            surprise = (innovation**2).sum(axis=1) / S
            self.mu *= (R / S) ** (len(value) / 2) * (1 + surprise / m.TAILS) ** -5
        self.mu /= self.mu.sum()
        self.mean = np.tensordot(self.mu, self.x, 1)
        self.cov = np.tensordot(self.mu, self.P + self._spread(), 1)

    def predict(self, switch, lasting, Q):
        """Mix each filter with the mixture, and step it one block on."""
        self.mu = (1 - switch) * self.mu + switch / len(self.mu)
        came = (switch / len(self.mu) / self.mu)[:, None, None]
        self.P += came * (self.cov - self.P) + came * (1 - came) * self._spread()
        self.x += came * (self.mean - self.x)
        F = np.array([np.kron([[1, 1], [0, a]], np.eye(len(self.mean) // 2)) for a in lasting])
        self.x, self.P = F @ self.x, F @ self.P @ F.mT + Q[:, None] * np.eye(len(self.mean))

    def _spread(self):
        apart = self.x - self.mean
        return apart @ apart.mT / apart.shape[2]


class Group:
    """Lines that a block cannot tell apart. A weight is a pair: its real and imaginary parts."""

    def __init__(self, orders, d):
        self.orders, self.d = orders, d
        self.bank = Bank(len(m.LINE_BANDWIDTHS_HZ) + 1, d, 2 * len(orders) // d)
        self.w = np.zeros(2 * len(orders))
        self.variance, self.usual, self.last_error = 0.0, None, np.zeros(2)

    def waves(self, phases, gains=1):
        return (np.exp(-1j * np.outer(phases, self.orders)) / np.conj(gains)).view(float)

    def factor(self, waves, least):
        """Cholesky's factor of the waves' correlations, without the columns that add too little."""
        if self.d == 1:
            return np.eye(2)
        rest, columns = 2 / len(waves) * waves.T @ waves, []
        for a in range(self.d):
            columns.append(np.zeros(self.d))
            if rest[a, a] > least:
                columns[a][a:] = rest[a:, a] / np.sqrt(rest[a, a])
                rest = rest - np.outer(columns[a], columns[a])
        return np.transpose(columns)

    def whiten(self, error):
        kept = np.diag(self.L) > 0
        y = np.zeros(len(error))
        y[kept] = np.linalg.solve(self.L[kept][:, kept], error[kept])
        return y


def follow(usual, value, trust, settled):
    """A running geometric mean, which a burst can hardly raise."""
    ratio = min((value + m.TINY) / usual, 2 * m.OUTLIER)
    return usual * (1 + trust * (ratio ** (1 / 16 if settled else 1 / 4) - 1))


def cancel(x, rate_hz, mains_hz, flashes=()):
    """`x` less its hum, which is near `mains_hz`. `flashes` are frames."""
    design = m.design(rate_hz, mains_hz, None)
    N, (b0, a1, a2), models = design.block, design.highpass, design.line_models
    b, a = b0 * np.array([1, -2, 1]), [1, a1, a2]
    y = signal.lfilter(b, a, x - x[0])
    groups = [Group(design.orders[i : i + n], d) for i, n, d in design.groups]
    carrier = Bank(len(m.GRID_WANDER), 1, 1)
    carrier.P[:, 1, 1] = carrier.cov[1, 1] = (m.START_RAD_S * N / rate_hz) ** 2
    phase, step, times = 0.0, 2 * np.pi * mains_hz * N / rate_hz, (np.arange(N) - (N - 1) / 2) / N
    V = m.response_prior(rate_hz)
    T, out = np.zeros(len(V)), np.array(x, float)
    level, loudness, loudest, responds, size, last_size = None, 1.0, 0.0, 0.0, 0.0, 0.0

    for age, first in enumerate(range(0, len(x) - N + 1, N)):
        # Subtract the prediction. A weight counts as far as it stands out of its own variance.
        for g in groups:
            gains = signal.freqz(b, a, g.orders * step / N)[1]
            share = max(1 - (m.SIGNIFICANT * g.variance / (g.w @ g.w + m.TINY)) ** 2, 0)
            out[first : first + N] -= share * g.waves(phase + step * times, gains) @ g.w
            g.B = g.waves(phase + step * times)
            g.L = g.factor(g.B, m.OVERLAP**2 if len(groups) > 1 else 1e-6)

        # The residual, less the average response T, whose variance V counts as noise.
        lags = [first - f + np.arange(N) for f in flashes if -N < first - f < len(V)]
        inside = [(lag >= 0) & (lag < len(V)) for lag in lags]
        average, doubt = np.zeros((2, N))
        for lag, i in zip(lags, inside, strict=True):
            average[i], doubt[i] = average[i] + T[lag[i]], doubt[i] + V[lag[i]]
        r = y[first : first + N] - sum(g.B @ g.w for g in groups) - average
        settled = age > m.SETTLING_BLOCKS
        variance, loud = settled * doubt.mean(), np.mean(r**2)

        # A burst shows in what the loudest line cannot explain.
        for g in groups:
            g.error = 2 / N * g.B.T @ r
        explained = max(np.sum(g.whiten(g.error)[:2] ** 2) / 2 for g in groups)
        rest = max(loud - explained, 0.01 * loud) / (1 + variance) + m.TINY
        usual = level or rest
        loudness = max(rest / (m.BURST * usual), m.BURST_FADE * loudness, 1)
        level = follow(usual, rest, 1 / (1 + variance), settled)
        loudest = max(np.mean(y[first : first + N] ** 2), 0.9 * loudest + m.TINY)

        # The response's own Kalman step. Errors beyond its variance raise that variance.
        excess = max(loud * (N - 2) / (N + 1) / usual - 1 - variance, 0) / 2
        for lag, i in zip(lags, inside, strict=True):
            gain = settled * V[lag[i]] / (1 + doubt[i])
            T[lag[i]] += gain * r[i]
            V[lag[i]] = (1 - gain) * V[lag[i]] + gain**2 * excess + m.RESPONSE_DRIFT

        # Each group's noise R, and its vote on the phase.
        score = information = 0.0
        for n, g in enumerate(groups):
            R, mask = g.usual or usual * 2 / N, 1 + variance
            if lags:
                response = 2 / N * g.B.T @ average
                power = np.mean(response**2) / R
                g.error += min(variance / (power + m.TINY), 1) * response
                mask += power * m.RESPONSE_SCATTER**2 / len(lags)
                if n == 0:
                    responds = max(power - m.OUTLIER * variance, 0.98 * responds + m.TINY)
                elif len(lags) > 2:
                    met = abs(sum(np.exp(1j * g.orders[0] * step / N * lag[0]) for lag in lags))
                    mask += m.HOLD * max(met**2 - len(lags) ** 2 / 2, 0) * min(responds, 1)
            g.R = R * loudness * mask
            change = np.sum((g.error[:2] - g.last_error) ** 2) / 2 / mask
            g.usual, g.last_error = follow(R, change, 1 / mask, settled), g.error[:2]
            if n == 0 or g.d == 1:
                (c0, c1), (_, c2) = g.L[:2, :2] @ g.L[:2, :2].T
                det = c0 * c2 - c1**2 + m.TINY
                w, e = complex(*g.w[:2]), complex(*[[c2, -c1], [-c1, c0]] @ g.error[:2]) / det
                lever = g.orders[0] ** 2 * max(abs(w) ** 2 - m.SIGNIFICANT * g.variance, 0)
                S = 2 * g.R / det + g.variance
                S *= max(abs(e) ** 2 / (S + lever * carrier.cov[0, 0]) / m.OUTLIER, 1)
                turn = (e * w.conjugate()).imag / (g.orders[0] * abs(w) ** 2 + m.TINY)
                score, information = score + 2 * lever / S * turn, information + 2 * lever / S
        votes = [[score / information]] if information > 1e-3 else []
        carrier.update(np.ones((len(votes), 1)), votes, 1 / max(information, 1e-3))

        # The lines take what the phase has left. The harmonics swell with the fundamental.
        for n, g in enumerate(groups):
            bank, rows, k = g.bank, len(g.w), len(g.w) // g.d
            w = (g.w.view(complex) * (1 - 1j * g.orders * carrier.mean[0, 0])).view(float)
            floor = w @ w + m.JUMP_FLOOR * g.usual + m.TINY
            bank.x[:, : g.d] *= min(np.sqrt((size + floor) / (last_size + floor)), 2) if n else 1
            kept, H = np.diag(g.L)[: g.d] > 0, g.L[: g.d, : g.d].T
            bank.update(H[kept], (g.whiten(g.error) + g.L.T @ w).reshape(-1, k)[kept], g.R)
            levels, slopes = bank.mean.reshape(2, rows)
            g.w, g.variance = (
                levels + slopes,
                k * np.trace(H[:2] @ bank.cov[: g.d, : g.d] @ H[:2].T),
            )
            powers = (levels**2).reshape(-1, 2).sum(axis=1)
            if n == 0:
                size, last_size = powers[0], size
            shares = np.sqrt((powers + g.usual + m.TINY) / (powers.sum() + g.usual + m.TINY))
            shares = np.minimum(shares, 1.0 if n else 1.0 / g.orders**m.FOLDED_POWER)
            power = min(powers.sum(), 2 * loudest)
            jump = m.JUMP_SHARE * power / 2 + m.JUMP_FLOOR * g.usual
            drift = (power + m.JUMP_FLOOR * g.usual) / m.STRONG * models[:, 1]
            Q = np.column_stack([jump * models[:, 2], np.minimum(drift, m.FASTEST * g.usual)])
            bank.predict(design.switch, models[:, 0], np.kron(Q, shares.repeat(2)[: g.d]))

        # The carrier moves to the mixture's mean, and its filters keep the difference.
        (turn,), (faster,) = carrier.mean
        carrier.x, carrier.mean = carrier.x - carrier.mean, 0 * carrier.mean
        Q = design.phase_models[: len(carrier.mu)]
        carrier.predict(design.switch, np.ones(len(Q)), Q)
        step += faster
        phase += turn + step
    return out
