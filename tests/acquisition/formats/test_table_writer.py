import contextlib
import csv
import locale
import shutil
import subprocess

import numpy as np
import pytest

from acquisition.formats.output import MAX_FILL_S
from acquisition.formats.writers import open_writer
from tests.acquisition.formats.reading import read
from tests.acquisition.formats.writing import AWKWARD, give, layout_of


def written(path, layout, *runs):
    with contextlib.closing(open_writer(path, layout)) as writer:
        for first, values in runs:
            give(writer, np.array(values, float), first)
    return path


def test_the_layout_and_lost_samples(tmp_path):
    runs = (0, [[75000.00004, -1e-9], [np.nan, 1.23456]]), (4, [[1, 2]])
    assert written(tmp_path / "a.csv", layout_of(), *runs).read_bytes() == (
        b"time,OD,OS\n0,75000,0\n0.004,nan,1.2346\n0.008,nan,nan\n0.012,nan,nan\n0.016,1,2\n"
    )


def test_a_gap_past_the_bound_is_a_jump(tmp_path, caplog):
    far = round(MAX_FILL_S * 250) + 20
    path = written(tmp_path / "a.csv", layout_of(), (0, [[1, 2]] * 10), (far, [[3, 4]] * 10))
    assert read(path).gaps == [(10, far - 10)]
    assert "too long to fill" in caplog.text


@pytest.mark.parametrize("rate_hz", [125, 250.55, 256, 3000, 4096, 16_000, 192_000])
def test_the_times_give_back_the_rate(tmp_path, rate_hz):
    path = written(tmp_path / "a.tsv", layout_of(rate_hz=rate_hz), (0, [[1, 2]] * 500))
    assert read(path).info.rate_hz == rate_hz


@pytest.mark.parametrize(("name", "delimiter"), [("a.csv", ","), ("a.tsv", "\t")])
def test_labels_stay_text(tmp_path, name, delimiter):
    labels = (*AWKWARD, "a\tb;c", "7")
    path = written(tmp_path / name, layout_of(labels), (0, np.ones((9, len(labels)))))
    with path.open(newline="", encoding="utf-8") as file:
        assert next(csv.reader(file, delimiter=delimiter)) == ["time", "'=1+1", *labels[1:]]
    assert read(path).info.labels == labels


@pytest.fixture
def german(tmp_path, monkeypatch):
    command = ["localedef", "-i", "de_DE", "-f", "UTF-8", tmp_path / "de_DE.UTF-8"]
    if not shutil.which("localedef") or subprocess.run(command, capture_output=True).returncode:
        pytest.skip("needs localedef and Debian's locales package")
    monkeypatch.setenv("LOCPATH", str(tmp_path))
    before = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "de_DE.UTF-8")
    yield
    locale.setlocale(locale.LC_NUMERIC, before)


def test_decimal_points_in_a_german_locale(tmp_path, german):
    assert locale.str(62.5) == "62,5"
    for name, text in [("a.csv", b"0.016,1.5,2.25"), ("a.xdf", b">62.5<"), ("a.bdf", b"0.144")]:
        path = written(tmp_path / name, layout_of(rate_hz=62.5), (0, [[1.5, 2.25]] * 9))
        assert text in path.read_bytes()
        np.testing.assert_allclose(read(path).samples[0], [1.5, 2.25], atol=1e-4)
