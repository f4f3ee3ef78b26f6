"""The files of boards: the OpenBCI GUI's, the Cyton's card's and BrainFlow's."""

import contextlib

import numpy as np
import pytest
from brainflow.data_filter import DataFilter
from hypothesis import given
from hypothesis import strategies as st

from acquisition.model.errors import UserError
from tests.acquisition.formats.reading import read, read_content

START_S = 1.7e9
UV_PER_COUNT = 4.5e6 / 24 / (2**23 - 1)
CYTON_EXTRA = "Accel Channel 0, Accel Channel 1, Accel Channel 2" + ", Other" * 7
CYTON_EXTRA += ", Analog Channel 0, Analog Channel 1, Analog Channel 2"


def values(frames, channels):
    return frames[:, None] + np.arange(channels) * 1000.25


def gui(version, frames, counts, channels=8, rate_hz=250, stated_hz=None, markers=()):
    lines = ["%OpenBCI Raw EEG Data", f"%Sample Rate = {stated_hz or rate_hz:.1f} Hz"]
    if version >= 4:
        lines.insert(1, f"%Number of channels = {channels}")
    extra = CYTON_EXTRA if channels > 4 else CYTON_EXTRA.rsplit(", ", 5)[0]
    if version >= 5:
        names = "".join(f"EXG Channel {n}, " for n in range(channels))
        marker = "Marker Channel, " * (version == 6)
        lines.append(f"Sample Index, {names}{extra}, Timestamp, {marker}Timestamp (Formatted)")
    for frame, count, row in zip(frames, counts, values(frames, channels), strict=True):
        time_s = frame / rate_hz
        clock = f"12:{time_s // 60:02.0f}:{time_s % 60:06.3f}"
        rest = [0.5] * (extra.count(",") + 1)
        tail = {
            2: [0.5] * 3,
            3: [0.5] * 3 + [clock],
            4: [0.5] * 3 + [clock, round((START_S + time_s) * 1e3)],
            5: [*rest, START_S + time_s, f"2023-11-14 {clock}"],
            6: [*rest, START_S + time_s, 7.0 * (frame in markers), f"2023-11-14 {clock}"],
        }[version]
        lines.append(", ".join(map(str, [count, *row, *tail])))
    return "\n".join(lines) + "\n"


BOARDS = {
    "cyton": (8, 250, lambda frames: frames % 256),
    "daisy": (16, 125, lambda frames: frames * 2 % 256),
    "daisy with odd counts": (16, 125, lambda frames: (frames * 2 + 1) % 256),
    "daisy over wifi": (16, 1000, lambda frames: frames % 256),
    "ganglion": (4, 200, lambda frames: frames % 201 // 2 + 100),
    "ganglion of older versions": (4, 200, lambda frames: frames % 201),
}


@pytest.mark.parametrize("version", [2, 3, 4, 5, 6])
@pytest.mark.parametrize("board", BOARDS)
def test_each_version_and_board(tmp_path, caplog, version, board):
    channels, rate_hz, count = BOARDS[board]
    frames = np.delete(np.arange(900), [10, 11, 500, 501, 502, 503])
    if board == "ganglion":
        frames = frames[frames % 201 < 200]
    got = read_content(tmp_path, gui(version, frames, count(frames), channels, rate_hz))
    kinds = [channel.kind for channel in got.info.channels]
    assert (got.info.rate_hz, kinds.count("signal"), caplog.text) == (rate_hz, channels, "")
    assert kinds[channels : channels + 3] == ["other"] * 3
    np.testing.assert_array_equal(got.frames, frames)
    np.testing.assert_array_equal(got.samples[:, :channels], values(frames, channels))


@pytest.mark.parametrize("version", [3, 4, 5])
def test_a_loss_of_a_whole_cycle_shows_in_the_times(tmp_path, version):
    frames = np.delete(np.arange(2000), range(1000, 1256))
    assert read_content(tmp_path, gui(version, frames, frames % 256)).gaps == [(1000, 256)]


def test_repeated_packets_are_no_loss(tmp_path, caplog):
    frames = np.r_[0:5, 5, 5, 6, 6, 7:40]
    np.testing.assert_array_equal(read_content(tmp_path, gui(4, frames, frames)).frames, range(40))
    assert "repeated packets are left out: 2" in caplog.text


@pytest.mark.parametrize("version", [3, 4])
def test_java_writes_decimal_commas_in_some_locales(tmp_path, version):
    frames = np.arange(50)
    lines = gui(version, frames, frames).split("\n")
    text = "\n".join(line if "%" in line else line.replace(".", ",") for line in lines)
    np.testing.assert_array_equal(read_content(tmp_path, text).samples[:, :8], values(frames, 8))


def test_pins_switched_on_midway_lose_no_sample(tmp_path, caplog):
    frames = np.arange(1000)
    lines = gui(4, frames, frames % 256).split("\n")
    lines[800:] = [line.replace("0.5, 0.5, 0.5, 12:", "1, 0, 0, 0, 0, 12:") for line in lines[800:]]
    got = read_content(tmp_path, "\n".join(lines))
    assert (len(got.samples), got.samples[-1, 8], caplog.text) == (1000, 1, "")


def test_a_row_of_zeros_in_the_place_of_the_names(tmp_path):
    frames = np.arange(9)
    lines = gui(5, frames, frames).split("\n")
    lines[3] = "%Board = OpenBCI_GUI$BoardCytonSerial\n\n" + ",".join(["0.0"] * 24)
    got = read_content(tmp_path, "\n".join(lines))
    np.testing.assert_array_equal(got.samples[:, :8], values(frames, 8))
    with pytest.raises(UserError, match="no samples"):
        read_content(tmp_path, "\n".join([*lines[:4], ""]))


def test_a_converted_card_has_no_rate_and_ragged_rows(tmp_path):
    rows = [f"{n}.0" + ",1.5" * 8 + ",0.1,0.2,0.3" * (n % 10 == 0) for n in range(50)]
    got = read_content(tmp_path, "\n".join(["%OBCI SD Convert - 2016", *rows, ""]))
    assert (got.info.rate_hz, got.samples.shape) == (250, (50, 11))
    assert got.samples[:2, 7:].tolist() == [[1.5, 0.1, 0.2, 0.3], [1.5, 0, 0, 0]]


def test_a_wrong_stated_rate_is_caught(tmp_path, caplog):
    frames = np.arange(5000)
    got = read_content(tmp_path, gui(5, frames, frames % 256, rate_hz=500, stated_hz=1000))
    assert (got.info.rate_hz, got.gaps) == (500, [])
    assert "1000 Hz, but the times say 500 Hz" in caplog.text
    frames = frames[:100]
    assert read_content(tmp_path, gui(2, frames, frames * 2, 16, 250)).info.rate_hz == 125


def test_a_counter_that_stands_still_loses_nothing(tmp_path, caplog):
    frames = np.arange(50)
    assert len(read_content(tmp_path, gui(2, frames * 0, frames * 0)).samples) == 50
    assert "does not count" in caplog.text


def test_markers_and_a_profile(tmp_path):
    frames = np.delete(np.arange(200), 20)
    text = gui(6, frames, frames, markers=[100])
    assert read_content(tmp_path, text).recording.markers == {"Marker Channel": [(0.4, "7")]}
    info = read_content(tmp_path, text, board="cyton:channels=OD+OS,trigger=A5").info
    assert (info.labels[:3], info.trigger) == (("OD", "OS", "A5"), "A5")


def test_the_rail_follows_the_values(tmp_path):
    frames = np.arange(50)
    text = gui(2, frames, frames)
    assert read_content(tmp_path, text).info.channels[0].rail == 187_500
    wide = read_content(tmp_path, text.replace("1040.25", "300000").replace("2041.5", "187500"))
    assert [each.rail for each in wide.info.channels[:3]] == [375_000, 375_000, 187_500]


def card(frames, channels):
    lines = ["%START AT", "00001234"]
    for frame in frames:
        counts = [frame, -frame, *[0x123456] * (channels - 2)]
        cells = [f"{frame % 256:02X}", *(f"{count & 0xFFFFFF:06X}" for count in counts)]
        lines.append(",".join(cells + ["FFF0", "0010", "1D20"] * int(frame % 10 == 1)))
    return "\n".join([*lines, "%STOP AT", "00005678", ""])


@pytest.mark.parametrize("channels", [8, 16])
@pytest.mark.parametrize("junk", [b"", b"\0", b"\xff"])
def test_a_card(tmp_path, caplog, channels, junk):
    frames = [frame for frame in range(600) if frame != 300]
    caplog.set_level("INFO", "acquisition")
    got = read_content(tmp_path, card(frames, channels).encode() + junk * 3_000_000)
    assert (got.info.rate_hz, got.gaps) == (250, [(300, 1)])
    (said,) = caplog.messages
    assert "taken as 250 Hz and 24" in said
    np.testing.assert_allclose(got.samples[:, :2], np.outer(frames, [1, -1]) * UV_PER_COUNT)
    assert got.samples[5, channels:].tolist() == [-16, 16, 0x1D20]


def test_a_card_takes_its_gain_from_a_profile_and_may_be_cut(tmp_path, caplog):
    text = card(range(20), 16)
    text = text[: text.index("%STOP") - 4]
    got = read_content(tmp_path, text, board="cyton-daisy:channels=OD+OS,gain=12")
    assert (got.info.labels[:3], got.info.rate_hz) == (("OD", "OS", "aux1"), 250)
    np.testing.assert_allclose(got.samples[:, 0], np.arange(19) * 2 * UV_PER_COUNT)
    assert "cut short" in caplog.text


@pytest.fixture
def brainflow_file(tmp_path):
    frames = np.delete(np.arange(600), 100)
    rows = np.zeros((24, len(frames)))
    rows[0], rows[1:9], rows[22] = frames % 256, values(frames, 8).T, START_S + frames / 250
    rows[23, 199] = 3
    DataFilter.write_file(rows, str(tmp_path / "board.csv"), "w")
    return tmp_path / "board.csv"


def test_a_file_that_brainflow_wrote(brainflow_file):
    got = read(brainflow_file, board="cyton")
    assert (got.info.rate_hz, got.gaps) == (250, [(100, 1)])
    assert got.recording.markers == {"Marker Channel": [(0.8, "3")]}
    np.testing.assert_array_equal(got.samples[:, :8], values(got.frames, 8))


@pytest.mark.parametrize(
    ("board", "cause"),
    [(None, "--board.*cyton"), ("ganglion", "24 columns.*15"), ("cytn", "--board")],
)
def test_brainflows_file_needs_its_board(brainflow_file, board, cause):
    with pytest.raises(UserError, match=cause):
        read(brainflow_file, board=board)


@given(version=st.sampled_from([0, 2, 3, 4, 5, 6]), cut=st.integers(0, 3000))
def test_a_file_cut_anywhere_gives_only_true_samples(tmp_path_factory, version, cut):
    frames = np.arange(1, 30)
    text = gui(version, frames, frames) if version else card(frames, 8)
    with contextlib.suppress(UserError):
        got = read_content(tmp_path_factory.mktemp("cut"), text[:cut])
        expected = frames[: len(got.samples)] * (1 if version else UV_PER_COUNT)
        np.testing.assert_allclose(got.samples[:, 0], expected)


@pytest.mark.parametrize(
    ("name", "rate_hz", "channels", "rows", "lost", "rail"),
    [
        ("cyton-gui-v4.txt", 250, 8, 22_490, [], 187_500),
        ("cyton-gui-v5.txt", 250, 8, 22_490, [], 187_500),
        ("cyton-gui-v6.txt", 250, 8, 22_490, [], 187_500),
        ("cyton-dropped-samples.txt", 250, 8, 50_846, [1] * 8, 187_500),
        ("cyton-sd-card.TXT", 250, 8, 3282, [], 187_500),
        # Its counter also steps by 0 and then 4: half a packet is lost there, and no row.
        ("daisy-railed.txt", 125, 16, 7615, [8], 4_500_000),
    ],
)
def test_public_files(shared, name, rate_hz, channels, rows, lost, rail):
    got = read(shared / "recordings" / "openbci" / name)
    rails = [each.rail for each in got.info.channels if each.kind == "signal"]
    assert (got.info.rate_hz, rails, len(got.samples)) == (rate_hz, [rail] * channels, rows)
    assert [count for _, count in got.gaps] == lost
    if "gui" in name:
        assert got.samples[[0, -1], 0].tolist() == [61379.36, 58705.56]


def test_a_public_file_without_samples(shared):
    with pytest.raises(UserError, match="no samples"):
        read(shared / "recordings" / "openbci" / "cyton-empty.txt")
