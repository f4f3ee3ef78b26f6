"""The interacting multiple model filter (Blom and Bar-Shalom 1988), on levels with slopes.

A bank holds several Kalman filters of one state, which differ in how fast they let it move. Each
takes `size(d, k)` rows: its probability; its mean x, which is d levels and then d slopes, for each
of k columns that share one covariance; and the lower triangle of that covariance P.
"""

from stream_filters.parts import part
from stream_filters.rls.lanes import Lanes, Rows, root, spread
from stream_filters.rls.model import TAILS
from stream_filters.stage import Floats


@part
def size(d: int, k: int) -> int:
    return 1 + 2 * d * k + d * (2 * d + 1)


@part
def at(i: int, j: int) -> int:
    """Where a lower triangle keeps the entry (i, j)."""
    return (max(i, j) * (max(i, j) + 1) >> 1) + min(i, j)


@part
def update(model: Rows, d: int, k: int, h: Floats, y: Rows, r: Lanes, ph: Rows) -> Lanes:
    """Take the measurements y = hᵀ levels + noise of variance r, and give their likelihood.

    `h` is lower triangular, with zeros for a measurement that is absent. `ph` is scratch.
    """
    x, p = Rows(model, 1), Rows(model, 1 + 2 * d * k)
    likelihood = spread(1.0)
    for a in range(d):
        if d > 1 and h[a, a] == 0:
            continue
        s = r
        for i in range(2 * d):
            value = spread(0.0)
            for j in range(a, d):
                value += p[at(i, j)] * h[j, a]
            ph[i] = value
        for j in range(a, d):
            s += ph[j] * h[j, a]
        inverse, power = 1.0 / s, spread(0.0)
        for column in range(k):
            innovation = y[a * k + column]
            for j in range(a, d):
                innovation -= x[j * k + column] * h[j, a]
            power += innovation * innovation
            for i in range(2 * d):
                x[i * k + column] += ph[i] * (innovation * inverse)
        for i in range(2 * d):
            gain, row = ph[i] * inverse, Rows(p, at(i, 0))
            for j in range(i + 1):
                row[j] -= gain * ph[j]
        t = TAILS / (TAILS + power * inverse)
        likelihood *= (t * t) * (t * t) * t * (r * inverse if k == 2 else root(r * inverse))
    return likelihood + 1e-200


@part
def combine(bank: Rows, count: int, d: int, k: int, mixture: Rows) -> None:
    """Make the probabilities sum to 1, and give the mixture's mean and covariance."""
    step, means = size(d, k), 2 * d * k
    whole = spread(0.0)
    for m in range(count):
        whole += bank[m * step]
    whole = 1.0 / whole
    for m in range(count):
        bank[m * step] *= whole
    for i in range(1, step):
        value = spread(0.0)
        for m in range(count):
            value += bank[m * step] * bank[m * step + i]
        mixture[i] = value
    for m in range(count):
        _add_spread(Rows(mixture, 1 + means), Rows(bank, m * step), mixture, bank[m * step], d, k)


@part
def _add_spread(p: Rows, model: Rows, mixture: Rows, weight: Lanes, d: int, k: int) -> None:
    for i in range(2 * d):
        row = Rows(p, at(i, 0))
        for column in range(1, k + 1):
            apart = (model[i * k + column] - mixture[i * k + column]) * (weight * (1 / k))
            for j in range(i + 1):
                row[j] += apart * (model[j * k + column] - mixture[j * k + column])


@part
def mix(model: Rows, count: int, d: int, k: int, mixture: Rows, switch: float) -> None:
    """With the chance `switch`, the state has just left its model for any of the `count`."""
    model[0] = probability = (1 - switch) * model[0] + switch / count
    came, p = switch / count / probability, Rows(model, 1 + 2 * d * k)
    for i in range(1 + 2 * d * k, size(d, k)):
        model[i] += came * (mixture[i] - model[i])
    _add_spread(p, model, mixture, came * (1.0 - came), d, k)
    for i in range(1, 1 + 2 * d * k):
        model[i] += came * (mixture[i] - model[i])


@part
def predict(
    model: Rows, d: int, k: int, lasting: float, q_level: Lanes, q_slope: Lanes, share: Rows
) -> None:
    """Step one block on. Each level takes its `share` of the process noise."""
    x, p = Rows(model, 1), Rows(model, 1 + 2 * d * k)
    for i in range(d * k):
        x[i] += x[d * k + i]
        x[d * k + i] *= lasting
    for i in range(d):
        for j in range(i + 1):
            cross, across, slopes = p[at(d + i, j)], p[at(d + j, i)], p[at(d + i, d + j)]
            p[at(i, j)] += cross + across + slopes
            p[at(d + i, j)] = lasting * (cross + slopes)
            p[at(d + j, i)] = lasting * (across + slopes)
            p[at(d + i, d + j)] = lasting * lasting * slopes
        p[at(i, i)] += q_level * share[i]
        p[at(d + i, d + i)] += q_slope * share[i]
