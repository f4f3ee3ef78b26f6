import contextlib
from dataclasses import replace

import edfio
import numpy as np
import pytest

from acquisition.formats.writers import open_writer
from acquisition.model.signals import Channel
from tests.acquisition.formats.reading import read
from tests.acquisition.formats.writing import AWKWARD, flash, give, layout_of, lose

NOISE = np.random.default_rng(6).normal(0, 100, (5003, 2))


def writing(folder, layout=None):
    return contextlib.closing(open_writer(folder / "a.bdf", layout or layout_of()))


@pytest.mark.parametrize(
    ("rate_hz", "frames"), [(250, 5000), (250, 5003), (2000, 4321), (250, 1), (62.5, 999)]
)
def test_edfio_reads_every_sample_and_trigger(tmp_path, caplog, rate_hz, frames):
    values = NOISE[:frames] + np.array([180_000, -3e6])
    with writing(tmp_path, layout_of(rate_hz=rate_hz)) as writer:
        give(writer, values)
        flash(writer, 0, "OD")
        flash(writer, frames - 1, "µ OS")
    bdf = edfio.read_bdf(tmp_path / "a.bdf")
    assert (bdf.labels, bdf.reserved, bdf.is_continuous) == (("OD", "OS"), "BDF+C", True)
    assert {(s.sampling_frequency, s.physical_dimension) for s in bdf.signals} == {(rate_hz, "uV")}
    np.testing.assert_allclose([s.data for s in bdf.signals], values.T, rtol=0, atol=1e-4)
    assert [(each.onset, each.text) for each in bdf.annotations] == [
        (0, "OD"),
        (pytest.approx((frames - 1) / rate_hz), "µ OS"),
    ]
    assert not caplog.text


@pytest.mark.parametrize("rate_hz", [256, 250.55, 2048 / 3])
def test_padding_is_told_marked_and_not_read_back(tmp_path, caplog, rate_hz):
    with writing(tmp_path, layout_of(rate_hz=rate_hz)) as writer:
        give(writer, NOISE)
    assert "fill the last record" in caplog.text
    assert [each.text for each in edfio.read_bdf(tmp_path / "a.bdf").annotations] == ["padding"]
    got = read(tmp_path / "a.bdf")
    assert got.info.rate_hz == pytest.approx(rate_hz, rel=1e-7)
    np.testing.assert_allclose(got.samples, NOISE, rtol=0, atol=1e-4)


def test_lost_samples_are_held_marked_and_lost_again(tmp_path, caplog):
    values = NOISE[:1000].copy()
    values[:5, 1] = values[100:110] = np.nan
    with writing(tmp_path) as writer:
        give(writer, values[:105])
        give(writer, values[105:500], 105)
        lose(writer, 500, 400)
        give(writer, values[900:], 900)
        flash(writer, 950, "OD")
    bdf = edfio.read_bdf(tmp_path / "a.bdf")
    expected = ((0.4, 0.04, "gap: 10 lost"), (2, 1.6, "gap: 400 lost"), (3.8, None, "OD"))
    assert bdf.annotations == expected
    np.testing.assert_allclose(bdf.signals[0].data[100:110], NOISE[99, 0], atol=1e-4)
    np.testing.assert_allclose(bdf.signals[1].data[:5], NOISE[5, 1], atol=1e-4)
    assert "825 lost values" in caplog.text
    got = read(tmp_path / "a.bdf")
    assert np.isnan(got.samples[:, 0]).nonzero()[0].tolist() == [*range(100, 110), *range(500, 900)]
    assert got.recording.markers == {"annotations": [(3.8, "OD")]}


def test_triggers_stay_on_their_samples_after_a_gap_too_long_to_fill(tmp_path):
    with writing(tmp_path) as writer:
        give(writer, NOISE[:250])
        give(writer, NOISE[:250], 10**7)
        flash(writer, 10**7 + 50, "OD")
    assert edfio.read_bdf(tmp_path / "a.bdf").annotations[-1] == (1.2, None, "OD")


def test_awkward_labels_and_markers(tmp_path, caplog):
    labels = (*AWKWARD, "Digital Channel 0 (D11)", "Digital Channel 1 (D12)", "BDF Annotations")
    with writing(tmp_path, layout_of(labels)) as writer:
        give(writer, np.ones((250, len(labels))))
        for frame, label in enumerate([*AWKWARD, "a\x14b\0", "x" * 4096]):
            flash(writer, frame, label)
    bdf = edfio.read_bdf(tmp_path / "a.bdf")
    assert len(set(bdf.labels)) == len(labels)
    assert bdf.labels[:3] == AWKWARD[:3]
    spelled = ["two\\nlines", "\\x1b[31mred", "µ眼", "a\\x14b\\x00", "x" * 4096]
    assert [each.text for each in bdf.annotations] == [*AWKWARD[:3], *spelled]
    assert "does not fit BDF" in caplog.text


def test_extreme_channels(tmp_path, caplog):
    layout = layout_of()
    channels = (Channel("wide", "uV"), Channel("dead", "uV"), Channel("Status", kind="trigger"))
    layout = replace(layout, cleaned=replace(layout.cleaned, channels=channels))
    values = np.c_[np.linspace(-2e7, 1e7, 250), np.full(250, np.nan), np.arange(250)]
    with writing(tmp_path, layout) as writer:
        give(writer, values)
    wide, dead, status = edfio.read_bdf(tmp_path / "a.bdf").signals
    np.testing.assert_allclose(wide.data * 1e3, values[:, 0], atol=1)
    assert (wide.physical_dimension, dead.data.any()) == ("mV", False)
    np.testing.assert_array_equal(status.data, values[:, 2])
    assert "in steps of 1.8 µV" in caplog.text
