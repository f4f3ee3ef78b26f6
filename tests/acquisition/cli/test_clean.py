import numpy as np
import pytest

from tests.commands import ergline


def write(path, rows=3000, rate=500):
    t = np.arange(rows) / rate
    noise = np.random.default_rng(0).normal(0, 0.5, rows)
    table = np.column_stack([t, 900 + 100 * np.sin(2 * np.pi * 50 * t) + noise, t % 2 == 1.5])
    np.savetxt(path, table, "%.4f", ",", header="time,OD,flash", comments="")
    return table


def test_a_file_is_cleaned_and_never_replaced_unasked(tmp_path):
    table = write(tmp_path / "in.csv")
    words = ["clean", "in.csv", "-o", "out.csv", "--triggers", "channel:flash"]
    assert "triggers 3" in ergline(*words, cwd=tmp_path).stdout
    out = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    assert out.dtype.names == ("time", "OD", "flash")
    assert out["time"] == pytest.approx(table[:, 0])
    assert out["OD"][2000:] == pytest.approx(900, abs=3)
    assert np.array_equal(out["flash"], table[:, 2])
    assert "--overwrite" in ergline(*words, cwd=tmp_path).stderr
    assert ergline(*words, "--overwrite", cwd=tmp_path).returncode == 0
    assert "never replaced" in ergline(*words[:3], "in.csv", "--overwrite", cwd=tmp_path).stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--triggers", "channel:flsh"], "Did you mean 'flash'"),
        (["--triggers", "lsl:flash"], "channel:LABEL"),
        (["--filter", "subtract-eyes"], "OS"),
        (["--filter", "lowpass:hz=400"], "250"),
    ],
)
def test_a_mistake_leaves_no_file(tmp_path, words, message):
    write(tmp_path / "in.csv")
    done = ergline("clean", "in.csv", "-o", "out.csv", *words, cwd=tmp_path)
    assert done.returncode == 2
    assert message in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]


def test_the_laboratory_recording_keeps_every_row(tmp_path, shared):
    path, out = shared / "recordings/erg/retina-raw.csv", tmp_path / "out.csv"
    assert "triggers 1 " in ergline("clean", path, "-o", out, "--triggers", "channel:flash").stdout
    assert len(out.read_text().splitlines()) == 200_001


@pytest.mark.parametrize(
    ("name", "told"),
    [("no-footer", "11890 samples at 250 Hz"), ("cyton-with-markers", "5620 samples at 250 Hz")],
)
def test_jittery_recordings_have_no_gap(tmp_path, shared, name, told):
    done = ergline("clean", shared / f"recordings/xdf/{name}.xdf", "-o", tmp_path / "out.csv")
    assert told in done.stdout
    assert "lost 0 | gaps 0" in done.stdout


def test_two_sided_has_no_start_up_and_needs_rls(tmp_path):
    table = write(tmp_path / "in.csv")
    words = ["clean", "in.csv", "-o", "out.csv", "--triggers", "channel:flash", "--two-sided"]
    assert "--two-sided" in ergline(*words, "--filter", "notch", cwd=tmp_path).stderr
    done = ergline(*words, cwd=tmp_path)
    assert "mains 50.00 Hz | triggers 3" in done.stdout
    assert "Hum is left" not in done.stderr
    out = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    assert out["OD"] == pytest.approx(900, abs=3)
    assert np.array_equal(out["flash"], table[:, 2])


def test_hum_that_is_left_is_named_with_its_channel(tmp_path):
    write(tmp_path / "in.csv", rows=6000)
    words = ["--triggers", "channel:flash", "--filter", "notch:width_hz=0.01", "--mains", "50"]
    done = ergline("clean", "in.csv", "-o", "out.csv", *words, cwd=tmp_path)
    assert "Warning: Hum is left on OD (" in done.stderr
