import csv
import importlib.util
import logging
import re

import numpy as np
import pytest

from acquisition.cli import main
from tests.commands import ergline
from tests.responses import add, bump, erg, kernel, recording, times_ms, truth
from viewers.report import pdf, svg

A_UV, A_MS, B_UV, B_MS = truth(erg)
PLAIN = "--triggers", "channel:flash", "--filter", "none"


def write(path, **columns):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(np.round(np.column_stack(list(columns.values())), 6).tolist())
    return path


def write_recording(path, samples, frames, rate_hz=1000, codes=1):
    flash = np.zeros(len(samples))
    flash[np.add.outer(np.arange(3), frames)] = codes
    eyes = dict(zip(["OD", "OS"], samples.T, strict=False))
    return write(path, time=np.arange(len(samples)) / rate_hz, **eyes, flash=flash)


def read(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def readings(row, prefix=""):
    return [float(row[prefix + name]) for name in ("a_uv", "a_ms", "b_uv", "b_ms")]


def assert_agrees(found, true, a_ms=1.0, b_ms=2.0):
    assert found[::2] == pytest.approx(true[::2], rel=0.02)
    assert found[1] == pytest.approx(true[1], abs=a_ms)
    assert found[3] == pytest.approx(true[3], abs=b_ms)


@pytest.fixture
def report(tmp_path, monkeypatch):
    """Runs the command in this process, and gives the rows of measures.csv by channel.

    Drawing is most of the time, so it is done only for the tests that bring a new kind of page.
    """
    render, images = pdf.render, svg.render

    def run(*words, draw=False):
        monkeypatch.setattr(pdf, "render", render if draw else lambda *_: b"")
        monkeypatch.setattr(svg, "render", images if draw else lambda _: {})
        assert main(["report", *map(str, words), "-o", str(tmp_path / "out"), "--overwrite"]) == 0
        rows = read(tmp_path / "out" / "measures.csv")
        return {row["channel"]: row for row in rows} | {
            (row["channel"], row["condition"]): row for row in rows
        }

    return run


def test_an_erg_buried_in_hum_from_the_command_line(tmp_path):
    samples, frames = recording(30, channels=2)
    phase = 2 * np.pi * 49.93 * np.arange(len(samples))[:, None] / 1000
    samples += 300 * np.cos(phase + np.array([0, 2])) + 50 * np.cos(3 * phase)
    words = (
        "report",
        write_recording(tmp_path / "in.csv", samples, frames[4:]),
        "-o",
        tmp_path / "o",
    )
    done = ergline(*words, "--triggers", "channel:flash")
    assert done.returncode == 0, done.stderr
    assert "a-wave µV" in done.stdout
    assert "unknown delay" not in done.stderr
    od, os = read(tmp_path / "o" / "measures.csv")
    assert_agrees(readings(od), (A_UV, A_MS, B_UV, B_MS))
    assert float(od["b_low_uv"]) < float(od["b_uv"]) < float(od["b_high_uv"])
    assert (os["a_uv"], os["b_ms"]) == ("", "")
    assert "no b-wave" in os["notes"]
    rows = [row for row in read(tmp_path / "o" / "averages.csv") if row["channel"] == "OD"]
    ms, uv = np.array([[row["time_ms"], row["mean_uv"]] for row in rows], float).T
    np.testing.assert_allclose(uv, erg(ms), atol=3)
    written = (tmp_path / "o" / "report.pdf").read_bytes()
    assert written.startswith(b"%PDF")

    again = ergline(*words, *PLAIN)
    assert (again.returncode, "--overwrite" in again.stderr) == (2, True)
    assert (tmp_path / "o" / "report.pdf").read_bytes() == written


def test_human_flash_ergs(shared, report, caplog):
    rows = report("--traces", shared / "recordings/erg/human-flash.csv")
    assert_agrees(readings(rows["control_DA3"]), (412, 13.2, 687, 41.6), 0.41, 0.41)
    assert_agrees(readings(rows["control_LA3"]), (79, 15.6, 200, 34.8), 0.41, 0.41)
    assert rows["control_DA001"]["a_uv"] == ""
    assert float(rows["control_DA001"]["b_uv"]) == pytest.approx(448, rel=0.02)
    assert rows["control_DA001"]["b_from"] == "trough"
    assert all(rows["control_DA3"][f"o{order}_uv"] for order in "1234")
    patient = rows["csnb1_DA3"]
    assert float(patient["b_uv"]) < float(patient["a_uv"])
    assert "negative ERG" in patient["notes"]
    assert (patient["op_sum_uv"], rows["csnb1_DA001"]["b_uv"]) == ("", "")
    assert not caplog.records


def test_human_flicker_ergs(shared, report):
    rows = report("--traces", shared / "recordings/erg/human-flicker.csv", draw=True)
    for name, uv, ms in ("control", 157, 25.5), ("csnb1", 114, 33):
        assert float(rows[name]["flicker_uv"]) == pytest.approx(uv, rel=0.02)
        assert float(rows[name]["flicker_ms"]) == pytest.approx(ms, abs=2)


def test_one_sweep_of_an_isolated_retina(shared, report):
    row = report(shared / "recordings/erg/retina-raw.csv", "--triggers", "channel:flash")["ch1"]
    assert (row["sweeps"], row["b_uv"]) == ("1", "")
    assert float(row["a_uv"]) == pytest.approx(323, rel=0.03)


def test_the_scene_with_hum_and_no_reference(shared, report, tmp_path):
    spec = importlib.util.spec_from_file_location("scenes", shared / "scenes.py")
    scenes = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(scenes)
    scene = scenes.build(scenes.RECIPES["no-reference"])
    scenes.write(scene, tmp_path / "in.csv")
    wave = scene.response[scene.flashes[0] :][:300]
    a, b = wave.argmin(), wave.argmax()
    row = report(tmp_path / "in.csv", "--triggers", "channel:flash")["OD"]
    assert_agrees(readings(row), (-wave[a], a / 2, wave[b] - wave[a], b / 2))


@pytest.mark.parametrize(("common_uv", "weight"), [(8, "1"), (8, "auto"), (0, "auto")])
def test_alternating_eyes_with_subtraction(report, tmp_path, common_uv, weight):
    samples, frames = recording(16, lambda ms: 0 * ms, channels=2, every_s=3)
    samples += np.random.default_rng(5).normal(0, common_uv, (len(samples), 1))
    for number, frame in enumerate(frames):
        add(samples[:, number % 2], frame, lambda ms, n=number: erg(ms) * (1 + n % 2))
    path = write_recording(tmp_path / "in.csv", samples, frames, codes=[1, 2] * 8)
    flags = "--filter", f"subtract-eyes:weight={weight}", "--eye-codes", "1,2"
    rows = report(path, "--triggers", "channel:flash", *flags, draw=weight == "1")
    assert ("OD-OS", "2") not in rows
    assert "flashed-other" not in rows
    for row, gain in (rows["OD-OS", "1"], 1), (rows["OS-OD", "2"], 2):
        assert_agrees(readings(row), (gain * A_UV, A_MS, gain * B_UV, B_MS))
        ratio = float(row["noise_uv"]) / float(row["noise_unsubtracted_uv"])
        assert ratio < (0.5 if common_uv else 1.01)


def test_flashes_that_name_no_eye_are_not_subtracted(report, tmp_path, caplog):
    path = write_recording(tmp_path / "in.csv", *recording(4, channels=2))
    assert "OD-OS" not in report(path, "--triggers", "channel:flash", "--filter", "subtract-eyes")
    assert "nothing is subtracted" in caplog.text


def test_a_sweep_over_lost_samples_is_flagged(report, tmp_path):
    samples, frames = recording(6)
    samples[frames[2] + 20] = np.nan
    row = report(write_recording(tmp_path / "in.csv", samples, frames), *PLAIN)["OD"]
    assert (row["sweeps"], row["rejected"]) == ("5", "1")
    assert "1 gap" in row["notes"]


def test_a_low_rate_warns_and_withholds_the_ops(report, tmp_path, caplog):
    path = write_recording(tmp_path / "in.csv", *recording(4, rate_hz=250), rate_hz=250)
    row = report(path, *PLAIN)["OD"]
    assert (row["op_sum_uv"], "withheld" in row["notes"]) == ("", True)
    assert "250 Hz is too low" in caplog.text


def test_flicker_in_a_recording(report, tmp_path):
    ms = np.arange(8000.0)
    samples = 20 * np.cos(2 * np.pi * (ms - 1028) / 33) + np.random.default_rng(0).normal(
        0, 3, 8000
    )
    path = write_recording(tmp_path / "in.csv", samples[:, None], 1000 + 33 * np.arange(200))
    row = report(path, *PLAIN, draw=True)["OD"]
    found = [
        float(row[name]) for name in ("flicker_hz", "flicker_uv", "flicker_ms", "harmonic1_uv")
    ]
    assert found == pytest.approx([30.3, 40, 28, 20], rel=0.02)


def test_markers_that_are_not_locked_to_the_samples_warn(report, tmp_path, caplog):
    source = write_recording(tmp_path / "in.csv", *recording(4))
    assert main(["clean", str(source), "-o", str(tmp_path / "in.bdf"), *PLAIN]) == 0
    row = report(tmp_path / "in.bdf", "--filter", "none", "--triggers", "lsl:annotations")["OD"]
    assert row["sweeps"] == "4"
    assert "unknown delay" in caplog.text


def test_kernels_before_and_after_the_dft_notch(report, tmp_path, caplog):
    ms = times_ms(1200, 0, 106)
    hum = np.sin(2 * np.pi * 60 * ms / 1000 + 1)
    path = write(
        tmp_path / "in.csv",
        time_ms=ms,
        clean=kernel(ms),
        hum=kernel(ms) + 3 * hum,
        cut=np.clip(kernel(ms) + 3 * hum, -2.5, 2.5),
    )
    rows = report("--traces", path, "--dft-notch", draw=True)
    assert readings(rows["clean"], "before_") == pytest.approx(truth(kernel), rel=0.03)
    assert readings(rows["hum"]) == pytest.approx(readings(rows["clean"]), rel=1e-3)
    assert (rows["hum"]["kind"], rows["hum"]["p1_uv"]) == ("kernel", rows["hum"]["b_uv"])
    assert "Clipping in cut:" in caplog.text
    assert "own amplitude at 60 Hz" in caplog.text
    assert "seem to hold hum" not in caplog.text
    report("--traces", path)
    assert "seem to hold hum at 60 Hz" in caplog.text


def test_traces_of_unequal_length_or_with_holes(report, tmp_path):
    ms = times_ms(1000, -20, 200)
    short, hole = np.where(ms > 120, np.nan, erg(ms)), np.where(ms == 40, np.nan, erg(ms))
    path = write(
        tmp_path / "in.csv", t_ms=ms, short=short, hole=hole, none=np.nan * ms, flat=0 * ms
    )
    for flags in [], ["--dft-notch"]:
        rows = report("--traces", path, *flags, draw=bool(flags))
        assert float(rows["short"]["b_ms"]) == pytest.approx(B_MS, abs=3)
        assert rows["hole"]["notes"] == "the trace has missing samples"
        assert rows["flat"]["notes"] == "the trace is flat"


def test_labels_stay_text(report, tmp_path, capsys):
    ms = times_ms(1000, -20, 200)
    labels = ["=1+1", r"$\bad{$", '<b>, "x"', "\x1b[2Jclear", "右眼"]
    rows = report("--traces", write(tmp_path / "in.csv", t_ms=ms, **dict.fromkeys(labels, erg(ms))))
    assert {"'=1+1", labels[1], labels[2], r"\x1b[2Jclear", "右眼"} <= set(rows)
    assert "\x1b" not in capsys.readouterr().out


def test_several_recordings_give_cv_and_icc(report, tmp_path):
    ms = times_ms(1000, -20, 200)
    gains = np.array(
        [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]
    )
    columns = [{f"s{n}": gain * erg(ms) for n, gain in enumerate(day)} for day in gains.T]
    days = [write(tmp_path / f"{n}.csv", t_ms=ms, **day) for n, day in enumerate(columns)]
    each = [
        write(tmp_path / f"e{n}.csv", t_ms=ms, OD=g * erg(ms)) for n, g in enumerate(gains[:2].flat)
    ]
    for words, table in (days, gains), ([*each, "--subjects", "A,A,A,A,B,B,B,B"], gains[:2]):
        report("--traces", *words, draw=words is not days)
        rows = read(tmp_path / "out" / "repeatability.csv")
        row = next(row for row in rows if row["measure"] == "b_uv")
        cv = 100 * np.mean(table.std(axis=1, ddof=1) / table.mean(axis=1))
        ratio = 4 * table.mean(axis=1).var(ddof=1) / table.var(axis=1, ddof=1).mean()
        assert float(row["cv_percent"]) == pytest.approx(cv, rel=1e-3)
        assert float(row["icc"]) == pytest.approx((ratio - 1) / (ratio + 3), rel=1e-3)


def test_warnings_reach_the_pdf(tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr(pdf, "render", lambda content, _: seen.extend(content.warnings) or b"")
    path = write_recording(tmp_path / "in.csv", *recording(4))
    main(["report", str(path), "-o", str(tmp_path), *PLAIN, "--filter", "lowpass:hz=100"])
    assert seen == ["The causal lowpass changes amplitudes and peak times."]
    assert not logging.getLogger("acquisition").handlers


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["in.csv", "--filter", "none", "--triggers", "none"], "needs triggers"),
        (["in.csv", "--filter", "none", "--triggers", "channel:flash,threshold=9"], "No trigger"),
        (["in.csv", *PLAIN, "--flashes", "x"], "is a flash"),
        (["in.csv", *PLAIN, "--sweep-ms", "100"], "two numbers"),
        (["in.csv", *PLAIN, "--sweep-ms", "100,1"], "20 to 10000 ms"),
        (["in.csv", *PLAIN, "--subjects", "A,B"], "2 names for 1"),
        (["in.csv", "--traces", "--filter", "rls"], "--dft-notch takes hum out"),
        (["short.csv", "--traces", "--dft-notch"], "ms or more"),
        (["missing.csv"], "missing.csv"),
        (["in.csv", *PLAIN, "-o", "short.csv"], "is a file"),
        (["in.csv", *PLAIN, "-o", "short.csv/below"], "Cannot write"),
    ],
)
def test_mistakes_get_one_message(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    write_recording(tmp_path / "in.csv", *recording(2))
    write(tmp_path / "short.csv", t_ms=np.arange(20), x=bump(np.arange(20), 10, 3))
    assert main(["report", "-o", "out", *words]) == 2
    assert re.search(f"^ergline: .*{message}", capsys.readouterr().err, re.MULTILINE)
    assert not (tmp_path / "out").exists()


def test_the_cleaning_is_two_sided_unless_asked_and_says_so(tmp_path, report, caplog):
    frames = np.arange(150, 4000, 503)
    samples = np.random.default_rng(0).normal(0, 1, (4500, 1))
    for frame in frames:
        add(samples[:, 0], frame, erg)
    samples += 300 * np.sin(2 * np.pi * 50.03 * np.arange(4500) / 1000)[:, None]
    path = write_recording(tmp_path / "in.csv", samples, frames)
    both = report(path, "--triggers", "channel:flash")["OD"]
    assert "two-sided" in caplog.text
    assert_agrees(readings(both), (A_UV, A_MS, B_UV, B_MS))
    caplog.clear()
    assert report(path, "--triggers", "channel:flash", "--causal")["OD"] != both
    assert "two-sided" not in caplog.text
