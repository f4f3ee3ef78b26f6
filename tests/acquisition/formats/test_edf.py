import contextlib
import io

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition.model.errors import UserError
from tests.acquisition.formats.reading import read_content, whole

WAVE = np.random.default_rng(3).normal(0, 100, 1000)
KINDS = {"edf": (edfio.Edf, edfio.EdfSignal), "bdf": (edfio.Bdf, edfio.BdfSignal)}


def written(kind, *more, wave=WAVE, **options):
    file, signal = KINDS[kind]
    eyes = [
        signal(wave, 250, label="OD", physical_dimension="uV", physical_range=(-3000, 3000)),
        signal(wave / 1e3 + 9, 250, label="OS", physical_dimension="mV"),
    ]
    content = io.BytesIO()
    file([*eyes, *more], **options).write(content)
    return content.getvalue()


@pytest.mark.parametrize("kind", KINDS)
def test_values_and_annotations_are_edfios(tmp_path, kind):
    notes = [edfio.EdfAnnotation(0.5, None, "OD µ"), edfio.EdfAnnotation(3.004, 0.2, "OS")]
    content = written(kind, annotations=notes)
    got = read_content(tmp_path, content)
    signals = getattr(edfio, f"read_{kind}")(content).signals
    np.testing.assert_allclose(got.samples.T, [signal.data for signal in signals], atol=1e-9)
    np.testing.assert_allclose(got.stamps, np.arange(1000) / 250)
    described = [(each.label, each.unit, each.rail) for each in got.info.channels]
    assert described == [("OD", "uV", 3000), ("OS", "mV", None)]
    assert got.recording.markers == {"annotations": [(0.5, "OD µ"), (3.004, "OS")]}


def test_biosemis_status_gives_the_trigger_without_its_flags(tmp_path):
    codes = np.zeros(1000, np.int32)
    codes[300:310] = 5
    status = edfio.BdfSignal.from_digital(
        codes - (1 << 23) + (1 << 20), 250, label="Status", physical_dimension="Boolean"
    )
    got = read_content(tmp_path, written("bdf", status))
    assert (got.info.trigger, got.info.channels[2].kind) == ("Status", "trigger")
    np.testing.assert_array_equal(got.samples[:, 2], codes)


def test_an_idle_status_yields_to_annotations(tmp_path):
    status = edfio.BdfSignal.from_digital(np.zeros(1000, np.int32), 250, label="Status")
    content = written("bdf", status, annotations=[edfio.EdfAnnotation(1, None, "OD")])
    assert read_content(tmp_path, content).info.trigger is None


def test_mixed_rates(tmp_path, caplog):
    content = written("edf", edfio.EdfSignal(WAVE[:400], 100, label="mains"))
    got = read_content(tmp_path, content)
    assert got.info.labels == ("OD", "OS")
    assert "--stream 100Hz): mains" in caplog.text
    for other in (
        whole(got.recording.sibling("mains")),
        read_content(tmp_path, content, stream="100"),
    ):
        assert (other.info.labels, other.info.rate_hz) == (("mains",), 100)
        np.testing.assert_allclose(other.samples[:, 0], WAVE[:400], atol=0.01)
    with pytest.raises(UserError, match="250Hz, 100Hz"):
        got.recording.sibling("absent")


def test_a_discontinuous_file_keeps_its_gaps(tmp_path):
    content = written("edf", annotations=[]).replace(b"EDF+C", b"EDF+D")
    content = content.replace(b"+3\x14\x14", b"+8\x14\x14").replace(b"+2\x14\x14", b"+7\x14\x14")
    assert read_content(tmp_path, content).gaps == [(500, 1250)]


@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_file_gives_its_whole_records(tmp_path, caplog, kind):
    got = read_content(tmp_path, written(kind)[:-1])
    np.testing.assert_allclose(got.samples[:, 0], WAVE[:750], atol=0.05)
    assert "cut short" in caplog.text


def test_a_lax_header_that_was_never_finished(tmp_path):
    content = bytearray(written("edf").replace(b"uV      ", b"\xb5V\0\0\0\0\0\0", 1))
    content[236:252] = b"-1      1,0     "
    got = read_content(tmp_path, bytes(content))
    assert (len(got.samples), got.info.rate_hz, got.info.channels[0].unit) == (1000, 250, "µV")


def test_one_huge_record_is_read_in_parts(tmp_path):
    wave = np.tile(WAVE, 1000)
    got = read_content(tmp_path, written("bdf", wave=wave, data_record_duration=4000))
    np.testing.assert_allclose(got.samples[:, 0], wave, atol=1e-3)
    assert got.gaps == []
    assert len(list(got.recording.blocks())) > 1


def test_annotations_alone_are_no_signal(tmp_path):
    edfio.Edf([], annotations=[edfio.EdfAnnotation(0, None, "x")]).write(tmp_path / "a")
    with pytest.raises(UserError, match="no signal"):
        read_content(tmp_path, (tmp_path / "a").read_bytes())


@given(place=st.integers(0, 1100), junk=st.sampled_from([b"-1 ", b"0   ", b"x", b"9e99", b"\0"]))
def test_a_damaged_header_is_read_or_refused(tmp_path_factory, place, junk):
    content = bytearray(written("edf", annotations=[edfio.EdfAnnotation(0, None, "x")]))
    content[place : place + len(junk)] = junk
    with contextlib.suppress(UserError):
        got = read_content(tmp_path_factory.mktemp("edf"), bytes(content))
        assert np.isfinite(got.stamps).all()
