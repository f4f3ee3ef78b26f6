"""`ergline run` between plain pylsl programs."""

import json
import resource
import signal
import time

import numpy as np
import pylsl
import pytest
import pyxdf

from tests.commands import ergline, running, unique, wait_until
from tests.lsl_peers import Reader, line_uv, marker_outlet, outlet, send


@pytest.fixture
def names():
    return unique("amp"), unique("out")


def run(folder, names, *words, **options):
    return running(
        folder, "run", "--source", f"lsl:{names[0]}", "--name", names[1], *words, **options
    )


def hum(frames, rate, hz=50.0, size=200.0, channels=2):
    t = np.arange(frames) / rate
    noise = np.random.default_rng(0).normal(0, 1, (frames, channels))
    return size * np.sin(2 * np.pi * hz * t)[:, None] + noise, pylsl.local_clock() + t


def status(reader, holds):
    def latest():
        return next((s for s in map(json.loads, reader.texts()[-1:]) if holds(s)), None)

    return wait_until(latest)


def test_a_late_source_is_cleaned_with_its_labels_units_and_stamps(tmp_path, names):
    source, out = names
    with run(tmp_path, names, "--mains", "60") as job:
        job.wait_for("Waiting for the LSL stream")
        sender = outlet(source, ["=1+1", "<b>", "x"], 1000, unit=["millivolts", "millivolts", "g"])
        cleaned, raw, figures = Reader(out), Reader(f"{out}-raw"), Reader(f"{out}-status")
        samples, stamps = hum(8000, 1000, 60.05, 100, channels=3)
        samples[:, :2] += 20 * np.sin(2 * np.pi * 180.15 * np.arange(8000) / 1000)[:, None]
        sent = (samples + np.array([20_000, 0, 0])) / [1000, 1000, 1]
        send(sender, sent, stamps)
        got, got_stamps = cleaned.take(8000)
        now = status(figures, lambda s: s["frames"] == 8000)
        assert raw.take(8000)[0] == pytest.approx(sent * [1000, 1000, 1], abs=0.01)

    assert cleaned.info.channel_format() == pylsl.cf_float32
    assert cleaned.info.get_channel_labels() == ["=1+1", "<b>", "x"]
    assert cleaned.info.get_channel_units() == ["microvolts", "microvolts", "g"]
    assert cleaned.info.desc().child("ergline").child_value("filters") == "rls"
    assert np.abs(got_stamps - stamps).max() < 5e-4
    assert line_uv(got[5000:, :2], 1000, 60.05).max() < 1
    assert got[5000:, 0].mean() == pytest.approx(20_000, abs=0.5)
    assert np.array_equal(got[:, 2], sent[:, 2].astype(np.float32))
    assert now["mains_hz"] == pytest.approx(60.05, abs=0.005)
    assert now["channels"][0]["hum_before_uv"] == pytest.approx(100, rel=0.05)
    assert now["channels"][0]["hum_after_uv"] < 3
    assert job.process.returncode == 0
    assert "Done: 8000 samples" in job.output


def test_short_gaps_are_bridged_and_long_ones_skipped(tmp_path, names):
    source, out = names
    sender = outlet(source, ["count", "other"], 500)
    with run(tmp_path, names, "--filter", "none", "--record", tmp_path / "r.xdf") as job:
        cleaned, events = Reader(out), Reader(f"{out}-events")
        frames = np.r_[0:2000, 2005:3000, 4500:5000]
        samples = np.column_stack([frames, frames]).astype(float)
        samples[100:110, 1] = np.nan
        began = pylsl.local_clock()
        send(sender, samples, began + frames / 500)
        got, stamps = cleaned.take(3500)
        assert events.take(2)[1] - began == pytest.approx([4.0, 6.0], abs=1e-3)
    assert events.texts() == ["gap: 5 lost", "gap: 1500 lost"]
    assert got[:, 0].tolist() == [*range(2000), *[1999] * 5, *range(2005, 3000), *range(4500, 5000)]
    assert got[99:111, 1].tolist() == [99] * 11 + [110]
    assert (stamps - began) * 500 == pytest.approx(np.r_[0:3000, 4500:5000], abs=0.01)
    assert "lost 1505 in 2 gaps" in job.output
    streams, _ = pyxdf.load_xdf(tmp_path / "r.xdf")
    assert len(frames) in [len(stream["time_stamps"]) for stream in streams]


@pytest.mark.parametrize("source_ids", [("same", "same"), ("first", "second"), ("", "")])
def test_a_source_that_restarts_is_rejoined_behind_the_same_outlet(tmp_path, names, source_ids):
    source, out = names
    sender = outlet(source, ["count"], 250, source_id=source_ids[0])
    with run(tmp_path, names, "--filter", "none") as job:
        cleaned, events = Reader(out), Reader(f"{out}-events")
        counts, began = np.arange(750.0)[:, None], pylsl.local_clock()
        send(sender, counts, began - 3 + counts[:, 0] / 250)
        cleaned.take(750)
        del sender
        job.wait_for("No data")
        sender = outlet(source, ["count"], 250, source_id=source_ids[1])
        wait_until(sender.have_consumers)
        send(sender, counts + 750, began + 3 + counts[:, 0] / 250)
        assert cleaned.take(1500)[0][:, 0].tolist() == list(range(1500))
        job.wait_for("resumed")
        assert events.texts(1) == ["gap: 750 lost"]


@pytest.mark.parametrize(("labels", "rate"), [(["a", "b", "c"], 250), (["a", "b"], 500)])
def test_a_source_that_comes_back_changed_goes_on_in_a_new_file(tmp_path, names, labels, rate):
    source, out = names
    sender = outlet(source, ["a", "b"], 250)
    with run(tmp_path, names, "--record", tmp_path / "r.xdf") as job:
        first = Reader(out)
        send(sender, *hum(500, 250))
        first.take(500)
        del sender, first
        sender = outlet(source, labels, rate)
        wait_until(sender.have_consumers)
        send(sender, *hum(700, rate, channels=len(labels)))
        wait_until(lambda: job.output.count("Publishing") == 2)
        second = Reader(f"{out}-status")
        status(second, lambda s: s["frames"] == 700)
        info = Reader(out).info
    assert (info.get_channel_labels(), info.nominal_srate()) == (labels, rate)
    for name, shape in [("r.xdf", (500, 2)), ("r-2.xdf", (700, len(labels)))]:
        streams, _ = pyxdf.load_xdf(tmp_path / name)
        assert [np.shape(stream["time_series"]) for stream in streams].count(shape) == 2


def test_a_wrong_rate_is_told_and_the_hum_still_goes(tmp_path, names):
    sender = outlet(names[0], ["a", "b"], 1000)
    with run(tmp_path, names) as job:
        cleaned = Reader(names[1])
        samples, stamps = hum(6000, 500)
        send(sender, samples[:2400], stamps[:2400])
        job.wait_for("says 1000 Hz but sends 500 Hz")
        send(sender, samples[2400:], stamps[2400:])
        assert line_uv(cleaned.take(6000)[0][-1000:], 500, 50).max() < 1


def test_side_streams_may_come_late_and_go_early(tmp_path, names):
    source, out = names
    sender, flashes, mains = outlet(source, ["a", "b"], 500), unique("flashes"), unique("mains")
    sides = ["--triggers", f"lsl:{flashes},delay_ms=10", "--reference", f"lsl:{mains}"]
    with run(tmp_path, names, *sides) as job:
        cleaned, events, figures = Reader(out), Reader(f"{out}-events"), Reader(f"{out}-status")
        samples, stamps = hum(8000, 500)
        send(sender, samples[:1000], stamps[:1000])
        cleaned.take(1000)
        job.wait_for("is not there yet")
        markers, reference = marker_outlet(flashes, "int32"), outlet(mains, ["mains"], 400)
        wait_until(markers.have_consumers)
        wait_until(reference.have_consumers)
        for frame in range(1000, 7000, 50):
            markers.push_sample([7], stamps[frame])
        markers.push_sample([8], stamps[500])
        events.take(1)
        del markers
        job.wait_for("is silent")
        send(sender, samples[1000:], stamps[1000:])
        assert line_uv(cleaned.take(8000)[0][-1000:], 500, 50).max() < 1
        now = status(figures, lambda s: s["frames"] == 8000)
        assert events.take(121)[1] == pytest.approx(stamps[[505, *range(1005, 7005, 50)]], abs=1e-4)
    assert events.texts() == ["8"] + ["7"] * 120
    assert (now["triggers"], now["late_triggers"]) == (121, 1)
    assert "1 too late to mask" in job.output


def test_a_trigger_signal_on_its_own_stream_gives_its_edges(tmp_path, names):
    sender, diode_name = outlet(names[0], ["a", "b"], 500), unique("diode")
    diode = outlet(diode_name, ["other", "light"], 2000)
    with run(tmp_path, names, "--triggers", f"lsl:{diode_name},channel=light"):
        events = Reader(f"{names[1]}-events")
        samples, stamps = hum(2000, 500)
        light = np.zeros((8000, 2))
        light[2000:2020, 1] = light[5000:5020, 1] = 3.3
        send(diode, light, stamps[0] + np.arange(8000) / 2000)
        send(sender, samples, stamps)
        assert events.take(2)[1] == pytest.approx(stamps[[500, 1250]], abs=1e-4)


def test_todas_form_waits_for_a_late_reference_but_not_for_a_dead_one(tmp_path, names):
    sender, mains = outlet(names[0], ["a", "b"], 1000), unique("mains")
    reference = outlet(mains, ["mains"], 400)
    words = ["--filter", "rls:taps=20", "--mains", "50", "--reference", f"lsl:{mains}"]
    with run(tmp_path, names, *words):
        cleaned = Reader(names[1])
        samples, stamps = hum(4000, 1000)
        wave, wave_stamps = hum(1200, 400, size=1e4, channels=1)
        wave_stamps += stamps[0] - wave_stamps[0]
        for step in range(60):
            send(sender, samples[step * 50 :][:50], stamps[step * 50 :][:50], 50)
            time.sleep(0.02)
            send(reference, wave[step * 20 :][:20], wave_stamps[step * 20 :][:20])
        send(sender, samples[3000:], stamps[3000:])
        assert line_uv(cleaned.take(4000)[0][2000:2900], 1000, 50).max() < 2


def test_a_full_disk_is_loud_and_the_stream_goes_on(tmp_path, names):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    sender = outlet(names[0], ["a", "b"], 2000)
    words = ["--filter", "none", "--record", tmp_path / "r.xdf"]
    with run(tmp_path, names, *words, preexec_fn=small_disk) as job:
        cleaned, figures = Reader(names[1]), Reader(f"{names[1]}-status")
        samples, stamps = hum(20_000, 2000)
        send(sender, samples[:10_000], stamps[:10_000], pace=5)
        status(figures, lambda s: s["recording_problem"])
        send(sender, samples[10_000:], stamps[10_000:])
        assert len(cleaned.take(20_000)[0]) == 20_000
    assert job.process.returncode == 1
    assert "INCOMPLETE recording" in job.output
    assert pyxdf.load_xdf(tmp_path / "r.xdf")[0]


def test_a_reader_that_dies_or_never_reads_harms_no_other(tmp_path, names):
    sender = outlet(names[0], ["a", "b"], 2000)
    with run(tmp_path, names, "--filter", "none"):
        good, dying, _idle = Reader(names[1]), Reader(names[1]), Reader(names[1])
        samples, stamps = hum(20_000, 2000)
        send(sender, samples[:10_000], stamps[:10_000])
        del dying
        send(sender, samples[10_000:], stamps[10_000:])
        assert np.array_equal(good.take(20_000)[0], samples.astype(np.float32))


def test_an_ambiguous_name_is_refused_and_can_be_picked(names):
    name = f"it's, {names[0]}"
    senders = [outlet(name, [label], 250, source_id=f"id-{label}") for label in "ab"]
    refused = ergline("run", "--source", f"lsl:{name}")
    assert refused.returncode == 2
    assert all(word in refused.stderr for word in ("id-a", "id-b", "host=", ",source_id=ID"))
    words = ["--name", names[1], "--triggers", "channel:c"]
    picked = ergline("run", "--source", f"lsl:{name},source_id=id-b", *words)
    assert "has no channel 'c'. Choose from: b." in picked.stderr
    listed = ergline("streams").stdout
    assert listed.count(name) == len(senders)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "Name a source"),
        (["--source", "lsl:ergline"], "never reads"),
        (["--source", "lsl:x", "--triggers", "lsl:ergline-events"], "never reads"),
        (["--source", "lsl:x", "--filter", "noch"], "notch"),
        (["--source", "lsl:x", "--filter", "notch:radus=0.9"], "radius"),
        (["--source", "lsl:x", "--triggers", "flash"], "lsl:NAME or channel:LABEL"),
        (["--source", "lsl:x", "--triggers", "lsl:m,delay=3"], "Did you mean 'delay_ms'"),
        (["--source", "lsl:x", "--mains", "55"], "auto, 50 or 60"),
        (["--source", "lsl:x", "--record", "nowhere/r.xdf"], "no folder nowhere"),
        (["--source", "lsl:x", "--record", "taken.xdf"], "--overwrite"),
        (["--source", "lsl:x", "--duration", "-1"], "above 0"),
        (["--sauce", "lsl:x"], "--sauce"),
    ],
)
def test_a_mistake_gets_one_line(tmp_path, words, message):
    (tmp_path / "taken.xdf").write_text("kept")
    done = ergline("run", *words, cwd=tmp_path)
    assert done.returncode == 2
    assert message in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert (tmp_path / "taken.xdf").read_text() == "kept"


@pytest.mark.parametrize(
    ("count", "rate", "form", "message"),
    [
        (1, 10, "string", "carries text"),
        (1, 0, "float32", "no sampling"),
        (5000, 1, "int8", "4096"),
    ],
)
def test_a_stream_that_is_no_signal_is_refused(names, count, rate, form, message):
    _sender = pylsl.StreamOutlet(pylsl.StreamInfo(names[0], "", count, rate, form, names[0]))
    done = ergline("run", "--source", f"lsl:{names[0]}")
    assert done.returncode == 2
    assert message in done.stderr


@pytest.mark.parametrize("stage", ["Waiting for", "Compiling", "Publishing"])
def test_ctrl_c_ends_any_stage(tmp_path, names, stage, monkeypatch):
    if stage == "Compiling":
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    _sender = None if stage == "Waiting for" else outlet(names[0], ["a"], 250)
    with run(tmp_path, names, "--record", tmp_path / "r.xdf") as job:
        job.wait_for(stage)
        job.process.send_signal(signal.SIGINT)
        assert job.process.wait(10) in (0, 130)
    assert (tmp_path / "r.xdf").exists() == (stage == "Publishing")


def test_a_settings_file_does_what_the_flags_do(tmp_path, names):
    _sender = outlet(names[0], ["OD", "OS"], 250, unit=None)
    (tmp_path / "bench.toml").write_text(
        f'source = "lsl:{names[0]}"\nname = "unused"\nfilter = ["notch", "subtract-eyes"]\n'
    )
    with running(tmp_path, "run", "--config", tmp_path / "bench.toml", "--name", names[1]) as job:
        assert Reader(names[1]).info.get_channel_labels() == ["OD", "OS", "OD-OS", "OS-OD"]
    assert "taken as µV" in job.output
