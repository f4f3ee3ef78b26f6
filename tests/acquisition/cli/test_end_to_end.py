"""Whole chains of commands, judged by what comes out at the far end."""

import importlib.util
import re
import time
from dataclasses import replace

import numpy as np
import pylsl
import pytest
import pyxdf

from tests.commands import ergline, running, unique
from tests.lsl_peers import Reader, line_uv, marker_outlet, outlet, send


@pytest.fixture(scope="module")
def scenes(shared):
    spec = importlib.util.spec_from_file_location("scenes", shared / "scenes.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_the_demo_removes_the_hum_and_its_recording_reports(tmp_path):
    record = tmp_path / "demo.xdf"
    done = ergline("demo", "--no-view", "--duration", 8, "--name", unique("d"), "--record", record)
    assert done.returncode == 0
    before, after = re.findall(r"OD hum ([\d.]+) -> ([\d.]+) µV", done.stdout)[-1]
    assert float(after) < float(before) / 30
    assert re.search(r"Done: \d+ samples .* triggers [1-9]\d* \| lost 0", done.stdout)
    reported = ergline("report", record, "-o", tmp_path / "report")
    assert (reported.returncode, "Warning" in reported.stderr + done.stderr) == (0, False)
    assert "OD-OS" in (tmp_path / "report/measures.csv").read_text()


def test_three_streams_keep_the_erg_and_the_recording_gives_the_same(tmp_path, scenes):
    scene = scenes.build(replace(scenes.RECIPES["reference"], seconds=24))
    amp, mains, flashes, out = map(unique, ["amp", "mains", "flashes", "out"])
    signal, reference = outlet(amp, ["OD", "OS"], 2000), outlet(mains, ["mains"], 400, unit=None)
    markers, record = marker_outlet(flashes), tmp_path / "live.xdf"
    sides = ["--reference", f"lsl:{mains}", "--triggers", f"lsl:{flashes}", "--record", record]
    with running(tmp_path, "run", "--source", f"lsl:{amp}", "--name", out, *sides) as job:
        cleaned = Reader(out)
        stamps = pylsl.local_clock() + np.arange(len(scene.measured)) / 2000
        for end in range(20, len(stamps) + 1, 20):
            # Each tick is waited out, so that a busy computer cannot make the side streams later.
            time.sleep(0.008)
            signal.push_chunk(scene.measured[end - 20 : end], stamps[end - 1])
            if end % 100 == 0:
                reference.push_chunk(scene.reference[end - 100 : end : 5, None], stamps[end - 5])
            for flash in scene.flashes[(scene.flashes + 160) // 20 == end // 20]:
                markers.push_sample(["flash"], stamps[flash])
        live, live_stamps = cleaned.take(len(stamps))
    assert live_stamps == pytest.approx(stamps, abs=5e-4)
    assert scenes.score(scene, live)[0] < 1.5
    assert "too late" not in job.output

    assert ergline("clean", record, "-o", tmp_path / "again.csv").returncode == 0
    again = np.loadtxt(tmp_path / "again.csv", delimiter=",", skiprows=1)
    assert np.abs(again[:, 1:] - live).max() < 0.01
    series = [stream["time_series"] for stream in pyxdf.load_xdf(record)[0]]
    assert any(np.array_equal(one, scene.measured.astype(np.float32)) for one in series)


def test_a_real_recording_through_replay_and_run(tmp_path, shared):
    path, source, out = shared / "recordings/hum/cyton-vep.csv", unique("vep"), unique("out")
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    words = ["--source", f"lsl:{source}", "--name", out, "--triggers", "channel:photodiode"]
    with (
        running(tmp_path, "run", *words) as job,
        running(tmp_path, "replay", path, "--name", source, "--speed", 20, "--wait", 200) as replay,
    ):
        cleaned = Reader(out)
        replay.wait_for(f"Replayed {len(table)} samples")
        job.wait_for("No data")
        got = cleaned.take(30_000)[0][-30_000:]
    assert f"Done: {len(table)} samples" in job.output
    assert re.search(r"Done: .* triggers 64 \| lost 0", job.output)

    def band_power(samples):
        power = np.abs(np.fft.rfft(np.diff(samples, axis=0).T * np.hanning(len(samples) - 1))) ** 2
        return power[:, np.abs(np.fft.rfftfreq(len(samples) - 1, 1 / 250) - 59.92) < 0.2].sum(
            axis=1
        )

    before, after = band_power(table[-30_000:, 1:9]), band_power(got[:, :8])
    strongest = np.argsort(before)[-3:]
    assert np.all(10 * np.log10(before / after)[strongest] > 30)


def test_flashed_other_shows_every_response_upright(tmp_path):
    amp, flashes, out = map(unique, ["amp", "flashes", "out"])
    signal, markers = outlet(amp, ["R", "L"], 500), marker_outlet(flashes)
    words = ["--filter", "subtract-eyes", "--eyes", "R,L", "--triggers", f"lsl:{flashes}"]
    with running(tmp_path, "run", "--source", f"lsl:{amp}", "--name", out, *words):
        cleaned, events = Reader(out), Reader(f"{out}-events")
        stamps = pylsl.local_clock() + np.arange(4000) / 500
        for turn, eye in enumerate(["OD", "OS", "OD", "OS"]):
            start, samples = 1000 * turn, np.full((1000, 2), 40.0)
            samples[500:520, turn % 2] += 100
            markers.push_sample([f"cue {eye}"], stamps[start + 100])
            send(signal, samples[:300], stamps[start:][:300])
            events.take(2 * turn + 1)
            send(signal, samples[300:], stamps[start + 300 :][:700])
            markers.push_sample([eye], stamps[start + 500])  # After its response has gone out.
        got = cleaned.take(4000)[0]
    assert cleaned.info.get_channel_labels() == ["R", "L", "OD-OS", "OS-OD", "flashed-other"]
    assert got[510::1000, 4].tolist() == [100] * 4


def test_replay_publishes_a_recordings_markers_and_reference(tmp_path):
    record, source, out = tmp_path / "demo.xdf", unique("again"), unique("out")
    first = ergline("demo", "--no-view", "--duration", 4, "--name", unique("d"), "--record", record)
    sides = ["--triggers", f"lsl:{source}-markers", "--reference", f"lsl:{source}-mains"]
    with running(tmp_path, "replay", record, "--name", source, "--wait", 200) as replay:
        replay.wait_for("Publishing")
        with running(tmp_path, "run", "--source", f"lsl:{source}", "--name", out, *sides) as job:
            cleaned = Reader(out)
            replay.wait_for("Replayed")
            job.wait_for("No data")
            got = cleaned.take(2000)[0]
    counts = r"Done: (\d+) samples .* mains (\d+)\.\d+ Hz \| triggers (\d+)"
    found, expected = re.search(counts, job.output), re.search(counts, first.stdout)
    assert found.group(1, 3) == expected.group(1, 3)
    assert line_uv(got[-1000:], cleaned.info.nominal_srate(), round(int(found[2]), -1)).max() < 10
