import numpy as np
import pytest

from tests.acquisition.formats.reading import read_content


def timed(folder, times, spelling):
    return read_content(folder, "time,OD\n" + "".join(f"{t:{spelling}},1\n" for t in times))


@pytest.mark.parametrize(
    "rate_hz", [128, 250, 250.55, 256, 300, 512, 600, 800, 960, 1000, 1024, 2000, 2048, 16_000]
)
@pytest.mark.parametrize("spelling", [".3f", ".4f", ".6f", ".6g", ""])
def test_rounded_times_give_the_rate_and_no_gap(tmp_path, rate_hz, spelling):
    got = timed(tmp_path, np.arange(6000) / rate_hz, spelling)
    assert (got.info.rate_hz, got.info.steady, got.gaps) == (rate_hz, True, [])


@pytest.mark.parametrize("rate_hz", [256, 512, 1024, 2048, 3000])
def test_a_short_rounded_table(tmp_path, rate_hz):
    assert timed(tmp_path, np.arange(200) / rate_hz, ".4f").info.rate_hz == rate_hz


@pytest.mark.parametrize(
    ("rate_hz", "spelling"), [(250, ".3f"), (256, ".3f"), (1000, ".3f"), (2048, ".4f"), (2000, "")]
)
@pytest.mark.parametrize("lost", [[1500], [5, 700, 701, 702, 2000, *range(2500, 2900)]])
def test_missing_rows_are_gaps(tmp_path, rate_hz, spelling, lost):
    frames = np.delete(np.arange(3000), lost)
    got = timed(tmp_path, 12 + frames / rate_hz, spelling)
    assert got.info.rate_hz == rate_hz
    np.testing.assert_array_equal(got.frames, frames)


def test_times_that_lose_digits_as_they_grow(tmp_path):
    assert timed(tmp_path, np.arange(260_000) / 2000, ".6g").gaps == []


def test_times_in_single_precision(tmp_path):
    got = timed(tmp_path, (np.arange(50_000) / 2000).astype(np.float32).astype(float), ".9f")
    assert (got.info.rate_hz, got.gaps) == (2000, [])


@pytest.mark.parametrize("burst", [1, 10, 120])
def test_arrival_times_are_passed_on_as_they_are(tmp_path, burst):
    jitter = np.random.default_rng(2).uniform(0, 0.003, 8000)
    times = 1.7e9 + np.sort(np.arange(8000) // burst * burst / 250 + jitter)
    got = timed(tmp_path, times, "")
    assert got.info.rate_hz == pytest.approx(250, rel=1e-3)
    assert not got.info.steady
    np.testing.assert_array_equal(got.stamps, times)


def test_time_that_starts_again_is_told(tmp_path, caplog):
    got = timed(tmp_path, np.tile(np.arange(500) / 1000, 3), ".3f")
    assert (got.info.rate_hz, got.gaps) == (1000, [(500, -500), (1000, -500)])
    assert "goes back" in caplog.text


def test_a_clock_runs_past_midnight(tmp_path):
    clocks = ["23:59:59.980", "23:59:59.990", "00:00:00.000", "00:00:00.010"]
    got = timed(tmp_path, clocks, "")
    assert (got.info.rate_hz, got.gaps) == (100, [])
