import numpy as np
import pytest

from acquisition.boards.driver import Arrivals

WALL_S = 1.7e9


def test_wall_clock_stamps_move_to_the_lsl_clock():
    arrivals = Arrivals(100.0, WALL_S)
    moved = arrivals.convert(WALL_S + np.array([0.1, 0.3]), 100.4, WALL_S + 0.4)
    np.testing.assert_allclose(moved, [100.1, 100.3], atol=1e-6)


@pytest.mark.parametrize("step_s", [3600, -3600, 0.005, -0.005])
def test_a_step_of_the_wall_clock_makes_no_arrival_early_and_leaves_no_trace(step_s):
    arrivals = Arrivals(100.0, WALL_S)
    around = WALL_S + np.array([0.010, 0.015 + step_s])
    moved = arrivals.convert(around, 100.02, WALL_S + 0.02 + step_s)
    assert np.all((moved >= np.array([100.010, 100.015]) - 1e-6) & (moved <= 100.02))
    later = arrivals.convert(np.array([WALL_S + 0.03 + step_s]), 100.04, WALL_S + 0.04 + step_s)
    np.testing.assert_allclose(later, [100.03], atol=1e-6)


def test_stamps_on_a_boards_own_clock_give_way_to_the_time_of_the_poll():
    moved = Arrivals(100.0, WALL_S).convert(np.array([12.5, np.nan]), 100.1, WALL_S + 0.1)
    assert moved.tolist() == [100.1, 100.1]
