import numpy as np
import pytest

from stream_filters.erg.series import naka_rushton

STRENGTHS = 10.0 ** np.arange(-4, 1.6, 0.5)


def curve(strengths, vmax_uv=400, k=0.003, n=0.9):
    return vmax_uv * strengths**n / (strengths**n + k**n)


def test_the_second_limb_is_left_out():
    fit = naka_rushton(STRENGTHS, curve(STRENGTHS) + curve(STRENGTHS, 200, 8, 1.5))
    assert fit[:3] == pytest.approx((400, 0.003, 0.9), rel=0.05)
    assert fit.points < len(STRENGTHS)
    assert not fit.doubtful


def test_a_series_that_does_not_saturate_is_doubtful_and_a_short_one_has_no_fit():
    assert naka_rushton(STRENGTHS[:4], curve(STRENGTHS[:4])).doubtful
    assert naka_rushton(STRENGTHS[:3], curve(STRENGTHS[:3])) is None
