import re

import numba
import numpy as np
import pytest

from stream_filters.rls import harmonics, loop, weights
from stream_filters.rls.lanes import lanes, larger, root, smaller, spread, where
from stream_filters.rls.plan import make_plan


def mix(table, out):
    c = lanes(8)
    x, y = table[0, c], table[1, c]
    x += 2 * y - x / y
    out[c] = where(x == x, smaller(larger(x, 0.5), y) + root(y * y), spread(-1.0)) + (x > y)


def test_compiled_lanes_do_what_numpy_does():
    table = np.random.default_rng(0).normal(size=(2, 16))
    table[0, 9] = np.nan
    compiled, plain = np.zeros((2, 16))
    numba.njit(mix)(table.copy(), compiled)
    mix(table.copy(), plain)
    np.testing.assert_allclose(compiled, plain)
    assert not compiled[:8].any()


def test_the_basis_and_its_product_match_numpy():
    plan = make_plan(1000, 11, 0.12, None)
    basis = harmonics.make_harmonics(plan).basis
    values = np.random.default_rng(0).normal(size=(len(basis), plan.width))
    out = np.zeros((basis.shape[1], plan.width))

    @numba.njit
    def synthesise(plan, basis, values, out):
        harmonics.fill_basis(plan, basis, 1.0, 377.0)
        harmonics.multiply(basis.T, values, out, 2 * plan.lines, plan.width)

    synthesise(plan, basis, values, out)
    phase = 1.0 + 0.377 * (np.arange(plan.block) - (plan.block - 1) / 2)
    waves = np.exp(1j * np.outer(phase, np.arange(1, plan.lines + 1)))
    expected = (waves @ (values[0::2] + 1j * values[1::2])[: plan.lines]).real
    np.testing.assert_allclose(out[: plan.block], expected, atol=1e-11)


@pytest.mark.parametrize("part", [harmonics.multiply, weights.update])
def test_the_generated_code_is_vector_code_and_allocates_nothing(part):
    s = loop.make_state(make_plan(1000, 8, 0.12, None), None)
    arguments = (s.rows, s.rows, s.hum, 8, 8)
    if part is weights.update:
        arguments = (s.plan, s.harmonics, s.weights, s.channels, s.mask.held, 8)
    signature = tuple(map(numba.typeof, arguments))
    part.compile(signature)
    code = part.inspect_llvm(signature)
    assert len(re.findall(r"= fmul[a-z ]* <8 x double>", code)) >= 8
    assert "NRT_" not in code
