import os
import random
import subprocess
import sys
import threading
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
import pyxdf

from acquisition.formats.writers import open_writer
from acquisition.model.errors import UserError
from acquisition.model.signals import Block, Channel, SignalInfo
from acquisition.run import recorder as module
from acquisition.run.recorder import Recorder
from tests.acquisition.formats.reading import read, read_content, whole
from tests.acquisition.formats.writing import AWKWARD, flash, give, layout_of, lose
from tests.commands import ergline, wait_until

ROOT = Path(__file__).parents[3]
KEPT = Path(__file__).with_name("recording-format-1.xdf")


def streams(path):
    return {each["info"]["name"][0]: each for each in pyxdf.load_xdf(path)[0]}


def child(path, most_bytes=0):
    command = [sys.executable, "-m", "tests.acquisition.formats.writing", path, str(most_bytes)]
    return subprocess.Popen(
        command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


@pytest.mark.parametrize("make", [Recorder, open_writer])
@pytest.mark.parametrize("dtype", ["float32", "float64", "int16", "int64", "uint16"])
def test_everything_comes_back_exactly(tmp_path, make, dtype):
    settings = {"filters": ["rls"], "flashes": list(AWKWARD), "triggers": "lsl:<&>"}
    layout = layout_of(AWKWARD, 250.55, dtype, settings=settings)
    channels = (*layout.raw.channels[:-1], Channel(" µ眼 ", "mV", "trigger", 187.5))
    layout = replace(layout, raw=replace(layout.raw, channels=channels, steady=True, trigger="µ"))
    mains = SignalInfo("mains", 400.0, (Channel("ref"),), "float32")
    bits = np.random.default_rng(7).bytes(300 * 6 * np.dtype(dtype).itemsize)
    values = np.frombuffer(bits, dtype).reshape(300, 6)
    sink = make(path := tmp_path / "a.xdf", layout)
    for frame in range(100):
        give(sink, values[frame : frame + 1], frame)
    lose(sink, 100, 100)
    give(sink, values[100:], 200)
    sink.reference_found(mains)
    sink.reference(Block(np.ones((4, 1), np.float32), 100 + np.arange(4) / 400))
    for frame, label in enumerate((*AWKWARD, "")):
        flash(sink, frame, label)
    sink.close()

    stamps = 100 + np.r_[0:100, 200:400] / 250
    got = read(path)
    assert (got.info, got.recording.settings) == (layout.raw, settings)
    assert (got.samples.tobytes(), got.stamps.tolist()) == (bits, stamps.tolist())
    markers = got.recording.markers[got.recording.markers_name]
    assert markers == list(zip(stamps, (*AWKWARD, ""), strict=False))
    for name in (got.recording.reference_name, "mains"):
        reference = whole(got.recording.sibling(name))
        assert (reference.info, len(reference.stamps)) == (mains, 4)

    loaded = streams(path)
    for name in ("out-raw", "out"):
        assert loaded[name]["time_stamps"].tolist() == stamps.tolist()
        assert loaded[name]["footer"]["info"]["sample_count"] == ["300"]
        assert set(loaded[name]["clock_values"]) == {0}
    np.testing.assert_array_equal(loaded["out-raw"]["time_series"], values)
    events = [label for (label,) in loaded["out-events"]["time_series"]]
    assert events == ["gap: 100 lost", *AWKWARD, ""]
    desc = loaded["out"]["info"]["desc"][0]
    assert desc["ergline"][0]["version"] == [metadata.version("ergline")]
    labels = [each["label"][0] for each in desc["channels"][0]["channel"]]
    assert labels == [*AWKWARD[:3], "two\\nlines", "\\x1b[31mred", "µ眼"]


def test_after_sigkill_at_most_a_second_is_missing(tmp_path):
    def attempt(seed):
        moments = random.Random(seed)
        with child(path := tmp_path / f"{seed}.xdf") as process:
            last = moments.randrange(4400, 7000)
            while int(process.stdout.readline()) < last:
                pass
            time.sleep(moments.uniform(0, 0.01))
            process.kill()
            given = max([last, *map(int, process.stdout.read().split())])
        loaded = streams(path)
        for series in (loaded["out-raw"], loaded["out"]):
            assert len(series["time_series"]) >= given - 4000
            whole_frames = series["time_series"][:-1, 31]  # pyxdf keeps a torn last sample
            np.testing.assert_array_equal(whole_frames, np.arange(len(whole_frames)))
        assert len(read(path).samples) >= given - 4000
        path.unlink()

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(attempt, range(20)))


def test_a_full_disk_is_told_and_recording_resumes(tmp_path):
    with child(path := tmp_path / "a.xdf", most_bytes=700_001) as process:
        printed, errors = process.communicate(timeout=120)
    given, dropped = map(int, printed.split()[-2:])
    assert errors.startswith(f"{path}: The recording is incomplete")
    assert f"({dropped} samples)" in errors
    loaded = streams(path)
    frames = loaded["out-raw"]["time_series"][:, 0]
    assert (len(frames) + int(dropped), frames[-1]) == (given, given - 1)
    np.testing.assert_array_equal(loaded["out-raw"]["time_stamps"], 100 + frames.astype(int) / 4000)
    assert loaded["out-raw"]["footer"]["info"]["sample_count"] == [str(len(frames))]
    events = [text for (text,) in loaded["out-events"]["time_series"]]
    assert events.count("OD") == -(-given // 400)  # Markers wait for the disk, and none is lost.
    gaps = [text for text in events if text != "OD"]
    assert sum(int(text.split()[1]) for text in gaps) == int(dropped)


def test_a_disk_that_hangs_holds_nothing_up(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "QUEUE_BYTES", 100_000)
    recorder = Recorder(path := tmp_path / "a.xdf", layout_of())
    answers, append = threading.Event(), recorder._append
    monkeypatch.setattr(recorder, "_append", lambda data: answers.wait(60) and append(data))
    for first in range(0, 10_000, 100):
        give(recorder, np.ones((100, 2)), first)
    assert "too slow" in recorder.failure.text
    dropped = recorder.dropped
    answers.set()
    wait_until(lambda: recorder._queued_bytes == 0)
    give(recorder, np.ones((100, 2)), 10_000)
    recorder.close()
    got = read(path)
    assert got.gaps == [(10_000 - dropped, dropped)]
    assert [each.label for each in got.recording.markers["out-events"]] == [f"gap: {dropped} lost"]


def test_it_syncs_as_it_goes_and_writes_while_a_sync_hangs(tmp_path, monkeypatch):
    path, synced, free = tmp_path / "a.xdf", [], threading.Event()

    def fsync(descriptor):
        synced.append(os.fstat(descriptor).st_ino)
        if synced.count(path.stat().st_ino) == 3:
            free.wait(60)

    monkeypatch.setattr(os, "fsync", fsync)
    recorder = Recorder(path, layout_of())
    wait_until(lambda: synced.count(path.stat().st_ino) == 3)
    size = path.stat().st_size
    give(recorder, np.ones((5, 2)))
    wait_until(lambda: path.stat().st_size > size)
    free.set()
    recorder.close()
    assert (len(read(path).samples), recorder.failure) == (5, None)


def test_a_path_that_cannot_be_written(tmp_path):
    with pytest.raises(UserError, match="No such file"):
        Recorder(tmp_path / "absent" / "a.xdf", layout_of())


def test_a_recording_of_format_1_still_opens(tmp_path):
    """Made by `ergline run --record` from the simulator. Never make it anew."""
    got = read(KEPT)
    assert (got.info.labels, got.info.rate_hz, len(got.samples)) == (("OD", "OS"), 500, 2018)
    assert zlib.crc32(got.samples.astype("<f4").tobytes()) == 3060255994
    assert got.recording.settings["reference"] == "lsl:kept-sim-mains"
    assert len(whole(got.recording.sibling(got.recording.reference_name)).stamps) == 2030
    labels = [each.label for each in got.recording.markers[got.recording.markers_name]]
    assert labels == ["cue OS", "OS", "cue OD", "OD"] * 2
    done = ergline("clean", KEPT, "-o", tmp_path / "again.csv")
    assert (done.returncode, "triggers 8" in done.stdout) == (0, True)
    assert read(tmp_path / "again.csv").samples.shape == (2018, 2)


def test_the_kept_recording_cut_anywhere(tmp_path):
    content, everything = KEPT.read_bytes(), read(KEPT).samples
    counts = []
    for cut in range(len(content) // 3, len(content), 211):
        samples = read_content(tmp_path, content[:cut]).samples
        np.testing.assert_array_equal(samples, everything[: len(samples)])
        counts.append(len(samples))
    assert counts == sorted(counts)
    assert counts[-1] == len(everything)


def test_a_newer_format_is_refused(tmp_path):
    newer = KEPT.read_bytes().replace(b"<format_version>1<", b"<format_version>9<")
    with pytest.raises(UserError, match="Upgrade"):
        read_content(tmp_path, newer)
