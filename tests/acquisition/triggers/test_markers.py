import numpy as np
import pytest

from acquisition.triggers.markers import MarkerNames, marker_text
from acquisition.triggers.naming import Naming


def names(labels, rows, rate=0, column=None):
    namer = MarkerNames(labels, rate, column, slice(1))
    found = [namer.name(row, n / 500) for n, row in enumerate(rows)]
    return [name for name in found if name is not None]


def test_numbers_keep_the_digits_that_tell_them_apart():
    values = 1798091234.25, 1798091235.5, 7.0, float(np.float32(0.1))
    assert [*map(marker_text, values)] == ["1798091234.25", "1798091235.5", "7", "0.1"]


@pytest.mark.parametrize(("idle", "one", "two"), [(0, 1, 2), ("", "1", "2"), ("0", "1", "2")])
def test_a_stream_with_a_rate_idles_and_holds(idle, one, two):
    rows = [[value] for value in (idle, one, one, idle, one, two, idle)]
    assert names(["ch1"], rows, 500) == ["1", "1", "2"]


def test_a_stream_with_no_rate_means_every_sample():
    assert names(["ch1"], [[1], [1], [0]]) == ["1", "1", "0"]


def test_a_channel_for_each_name():
    assert names(["OD", "OS"], [[1, 0], [0, -1], [0, 0], [1, 1]]) == ["OD", "OS", "OD OS"]
    assert names(["OD", "OS"], [[1, 0], [0, 5]], column=1) == ["0", "5"]
    assert names(["ch1", "ch2"], [[3, 0]]) == ["3"]


def test_the_value_among_times():  # labstreaminglayer/LSL4Unity 59
    assert names(["MarkerTime", "MarkerValue", "CurrentTime"], [[1.7e9, 2, 1.7e9]]) == ["2"]


def test_each_marker_names_its_nearest_flash_alone():
    naming = Naming(1000)
    flashes = [(frame, "light") for frame in (1020, 2030, 3000, 3100)]
    naming.add(flashes, [(1000, "OD"), (2000, "OS"), (3075, "OD"), (5000, "OS")])
    assert naming.settled(1400) == []
    assert naming.settled(9000) == [(1020, "OD"), (2030, "OS"), (3000, "light"), (3100, "OD")]
    assert naming.understood() == (
        "3 named by markers, lag 25.0 ms after the marker, jitter 5.0 ms (SD), "
        "flashes with no marker 1, markers with no flash 1"
    )
