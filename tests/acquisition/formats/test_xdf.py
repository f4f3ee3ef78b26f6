"""The files here are packed by hand, so that the reader is not checked by its own writer."""

import contextlib
import struct

import numpy as np
import pytest
import pyxdf
from hypothesis import given
from hypothesis import strategies as st

from acquisition.formats import open_recording
from acquisition.model.errors import UserError
from acquisition.model.limits import MAX_MARKER_CHARS, MAX_MARKERS_PER_S
from tests.acquisition.formats.reading import read, read_content, whole

FORMATS = {"float32": "<f4", "double64": "<f8", "int8": "i1", "int16": "<i2", "int64": "<i8"}


def length(number):
    return b"\x04" + struct.pack("<I", number)


def chunk(tag, stream, content):
    content = struct.pack("<H", tag) + (struct.pack("<I", stream) if stream else b"") + content
    return length(len(content)) + content


START = b"XDF:" + chunk(1, None, b"<info><version>1.0</version></info>")


def header(stream, name, rate=100, channels=2, form="float32", kind="EEG", desc=""):
    xml = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{channels}</channel_count>"
        f"<nominal_srate>{rate}</nominal_srate><channel_format>{form}</channel_format>"
        f"<desc>{desc}</desc></info>"
    )
    return chunk(2, stream, xml.encode())


def samples(stream, stamps, rows, form="float32"):
    parts = [length(len(rows))]
    for stamp, row in zip(stamps, rows, strict=True):
        parts.append(b"\0" if stamp is None else struct.pack("<Bd", 8, stamp))
        is_text = isinstance(row, str)
        parts.append(
            length(len(row.encode())) + row.encode()
            if is_text
            else np.array(row, FORMATS[form]).tobytes()
        )
    return chunk(3, stream, b"".join(parts))


def offset(stream, time_s, value_s):
    return chunk(4, stream, struct.pack("<dd", time_s, value_s))


def counting(stream, first, count, start_s=50):
    frames = np.arange(first, first + count)
    return samples(stream, start_s + frames / 100, np.c_[frames, -frames])


@given(
    form=st.sampled_from(list(FORMATS)),
    stamped=st.lists(st.lists(st.booleans(), max_size=9), min_size=1, max_size=5),
    channels=st.integers(1, 3),
)
def test_any_stamping_is_read_as_pyxdf_does(tmp_path_factory, form, stamped, channels):
    random = np.random.default_rng(4)
    content = START + header(1, "a", channels=channels, form=form) + offset(1, 5, 2.5)
    for flags in [[True], *stamped]:
        stamps = [random.uniform(1, 9) if flag else None for flag in flags]
        content += samples(1, stamps, random.integers(-99, 99, (len(flags), channels)), form)
    got = read_content(tmp_path_factory.mktemp("xdf"), content)
    (expected,), _ = pyxdf.load_xdf(got.recording.path, dejitter_timestamps=False)
    np.testing.assert_array_equal(got.samples, expected["time_series"], strict=True)
    np.testing.assert_allclose(got.stamps, expected["time_stamps"], atol=1e-12)


def test_labels_units_and_markers(tmp_path):
    desc = "<channels><channel><label>A & B</label><unit>mV</unit></channel>"
    desc += "<channel><label>light</label><type>stim</type></channel></channels>"
    content = START + header(1, "eeg", desc=desc) + counting(1, 0, 5)
    content += header(2, "words", 0, 1, "string") + samples(2, [50.01, None], ["OD", "é\n"])
    content += header(3, "codes", 0, 1, "int16") + samples(3, [1.0], [[7]], "int16")
    got = read_content(tmp_path, content + offset(3, 1.0, 49.0))
    described = [(each.label, each.unit, each.kind) for each in got.info.channels]
    assert described == [("A & B", "mV", "signal"), ("light", "", "trigger")]
    assert got.recording.markers == {"words": [(50.01, "OD"), (50.01, "é\n")], "codes": [(50, "7")]}


def test_several_signals_need_a_choice(tmp_path):
    content = START + header(1, "amp") + header(2, "amp") + header(3, "mains", kind="Ref")
    content += counting(1, 0, 1) + counting(2, 0, 2) + counting(3, 0, 3)
    with pytest.raises(UserError, match=r"'amp#1'.*'amp#2'.*'mains'.*--stream"):
        read_content(tmp_path, content)
    for name, count in [("amp#2", 2), ("MAINS", 3), ("1", 1), ("ref", 3)]:
        assert len(read_content(tmp_path, content, stream=name).samples) == count
    recording = read_content(tmp_path, content, stream="amp#1").recording
    assert (len(whole(recording.sibling("mains")).stamps), recording.info.name) == (3, "amp")
    for name, cause in [("amp", "Name one"), ("absent", "no stream named")]:
        with pytest.raises(UserError, match=cause):
            recording.sibling(name)


def test_no_regular_signal(tmp_path):
    content = START + header(1, "odd", rate=0) + counting(1, 0, 5) + header(2, "empty")
    with pytest.raises(UserError, match=r"no signal.*--rate"):
        read_content(tmp_path, content)
    assert read_content(tmp_path, content, stream="odd", rate_hz=100).gaps == []


@pytest.mark.parametrize("restart_s", [3.0, 990.0, 9000.0])
def test_a_clock_that_resets_and_wild_offsets(tmp_path, restart_s):
    content = START + header(1, "eeg") + header(2, "flash", 0, 1, "string")
    for second in range(60):
        shift_s = 1000.0 if second < 30 else restart_s - 30
        content += counting(1, second * 100, 100, shift_s)
        if second in (1, 58):
            content += samples(2, [shift_s + second], ["OD"])
        if second % 5 == 4:
            error_s = {14: 0.05, 44: 4000.0, 59: -777.0}.get(second, 0)
            content += b"".join(offset(n, shift_s + second, 7 - shift_s + error_s) for n in (1, 2))
    got = read_content(tmp_path, content)
    np.testing.assert_allclose(got.stamps, 7 + np.arange(6000) / 100, atol=2e-4)
    stamps = [marker.stamp for marker in got.recording.markers["flash"]]
    np.testing.assert_allclose(stamps, [8, 65], atol=2e-4)


def test_a_file_cut_at_any_byte_gives_its_whole_chunks(tmp_path, caplog):
    content, ends = START + header(1, "eeg") + header(2, "flash", 0, 1, "string"), []
    for first in range(0, 9, 3):
        content += counting(1, first, 3)
        ends.append(len(content))
        content += offset(1, 50 + first, 0) + samples(2, [50.0], ["OD"])
    content += chunk(6, 1, b"<info><sample_count>9</sample_count></info>")
    for cut in range(len(content)):
        caplog.clear()
        count = 3 * sum(end <= cut for end in ends)
        if not count:
            with pytest.raises(UserError):
                read_content(tmp_path, content[:cut])
            continue
        got = read_content(tmp_path, content[:cut])
        assert got.samples[:, 0].tolist() == list(range(count))
        assert set(got.recording.markers["flash"]) <= {(50.0, "OD")}
        assert "cut short" in caplog.text or "never closed" in caplog.text


@pytest.mark.parametrize("filling", [b"", bytes(300), b"\xff" * 300, bytes(range(256)) * 9])
@pytest.mark.parametrize("into", [0, 2, 7, 12, 100])
def test_damage_in_the_middle_costs_only_the_chunks_it_hits(tmp_path, caplog, filling, into):
    before = START + header(1, "eeg") + counting(1, 0, 20)
    rest = b"".join(counting(1, first, 20) for first in range(20, 200, 20))
    got = read_content(tmp_path, before + rest[:into] + filling + rest[into + 300 :])
    np.testing.assert_array_equal(got.samples[:, 0], got.frames)
    assert got.gaps in ([(20, 20)], [(20, 40)])
    assert got.frames[-1] == 199
    assert "damaged" in caplog.text


@given(place=st.integers(4, 900), junk=st.binary(min_size=1, max_size=8))
def test_any_damage_is_read_or_refused(tmp_path_factory, place, junk):
    content = START + header(1, "eeg") + header(2, "flash", 0, 1, "string")
    content += (counting(1, 0, 4) + offset(1, 50, 1) + samples(2, [50.0], ["OD"])) * 4
    with contextlib.suppress(UserError):
        damaged = content[:place] + junk + content[place + len(junk) :]
        got = read_content(tmp_path_factory.mktemp("xdf"), damaged)
        assert np.isfinite(got.stamps).all()
        assert all(len(markers) <= 4 for markers in got.recording.markers.values())


def test_one_huge_chunk_is_read_in_pieces(tmp_path):
    rows = np.zeros(400_000, [("size", "u1"), ("values", "<f4", 2)])
    rows["values"][:, 0] = np.arange(len(rows))
    content = START + header(1, "eeg") + chunk(3, 1, length(len(rows)) + rows.tobytes())
    got = read_content(tmp_path, content)
    np.testing.assert_array_equal(got.samples[:, 0], got.frames)
    assert len(got.frames) == len(rows) > max(len(b.stamps) for b in got.recording.blocks())


def test_markers_past_the_limits_are_refused_when_used(tmp_path):
    many = MAX_MARKERS_PER_S + 1
    content = START + header(1, "eeg") + counting(1, 0, 5)
    content += header(2, "long", 0, 1, "string") + samples(2, [1], ["x" * (MAX_MARKER_CHARS + 1)])
    content += header(3, "fast", 0, 1, "string") + samples(3, [1] * many, ["x"] * many)
    markers = read_content(tmp_path, content).recording.markers
    for name, limit in [("long", MAX_MARKER_CHARS), ("fast", MAX_MARKERS_PER_S)]:
        with pytest.raises(UserError, match=str(limit)):
            markers[name]
    with pytest.raises(UserError, match="channels"):
        read_content(tmp_path, START + header(1, "wide", channels=10**9) + counting(1, 0, 1))


@pytest.mark.parametrize(
    ("name", "signal", "rate_hz"),
    [
        ("clock_resets", "BioSemi", 100),
        ("cyton-with-markers", "obci_eeg1", 250),
        ("empty_streams", "Data stream: test stream 0 counter", 1),
        ("minimal", "SendDataC", 10),
        ("no-footer", "obci_eeg1", 250),
        ("stalling", "obci_eeg1", 250),
    ],
)
def test_public_files_agree_with_pyxdf(shared, name, signal, rate_hz):
    path = shared / "recordings" / "xdf" / f"{name}.xdf"
    got, markers = read(path), open_recording(path).markers
    assert (got.info.name, got.info.rate_hz) == (signal, rate_hz)
    for stream in pyxdf.load_xdf(path, dejitter_timestamps=False)[0]:
        stream_name, series = stream["info"]["name"][0], stream["time_series"]
        if stream_name == signal:
            np.testing.assert_array_equal(got.samples, series)
            np.testing.assert_allclose(got.stamps, stream["time_stamps"], rtol=0, atol=1e-4)
        elif len(series):
            stamps, labels = zip(*markers[stream_name], strict=True)
            assert list(labels) == [str(row[0]) for row in series]
            np.testing.assert_allclose(stamps, stream["time_stamps"], rtol=0, atol=1e-4)
