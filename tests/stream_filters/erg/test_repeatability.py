import pytest

from stream_filters.erg.repeatability import repeatability

# Six targets and four judges: the worked example of Shrout and Fleiss (1979).
RATINGS = [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]


def test_the_icc_is_the_published_one():
    figures = repeatability(RATINGS)
    assert round(figures.icc, 2) == 0.17
    assert figures.icc_interval == pytest.approx((-0.13, 0.72), abs=0.005)  # As pingouin has it.


def test_the_cv_is_the_mean_over_the_targets():
    assert repeatability([[90, 100, 110], [160, 200, 240], [5]]).cv_percent == pytest.approx(15)


def test_unequal_repeats_use_the_adjusted_mean_count():
    # Between 30, within 4/3, and k = 5 - 13/5.
    expected = (30 - 4 / 3) / (30 + 1.4 * 4 / 3)
    assert repeatability([[1, 3], [6, 7, 8]]).icc == pytest.approx(expected)


def test_what_cannot_be_known_is_none():
    assert repeatability([[1], [2]]) is None
    assert repeatability([[1, 2, 3]]).icc is None
    assert repeatability([[2, 2], [2, 2]]).icc is None
    assert repeatability([[1, 1], [2, 2]]).icc == 1
