"""Streams as other people's programs send them, live and from the recording."""

import logging
import time

import numpy as np
import pylsl
import pytest

from acquisition import UserError, clean_file, make_report, start_run
from tests.acquisition.formats import test_xdf as xdf
from tests.commands import unique, wait_until
from tests.lsl_peers import Reader, marker_outlet, outlet, send
from tests.responses import add, erg, truth

RATE, FLASHES = 1000, np.arange(1000, 8000, 1000)
_, A_MS, B_UV, B_MS = truth(erg)


def eye():
    samples = np.random.default_rng(0).normal(0, 0.5, 9000)
    for frame in FLASHES:
        add(samples, frame, erg)
    return samples


def record(tmp_path, sender, samples, stamps, push=None, **options):
    """Run on what is sent, and give the events and the recording's report."""
    name, path = unique("out"), tmp_path / "r.xdf"
    source = f"lsl:{sender.get_info().name()}"
    with start_run(source, name=name, record=path, filters=["none"], **options) as run:
        events = Reader(f"{name}-events")
        if push:
            push()
            time.sleep(0.3)  # The streams do not keep pace with each other.
        send(sender, samples, stamps)
        wait_until(lambda: run.status().frames == len(stamps))
        events.take(len(FLASHES))
    return events, make_report(path)


def assert_true(row):
    assert (row["sweeps"], row["b_uv"]) == (len(FLASHES), pytest.approx(B_UV, rel=0.02))
    assert (row["a_ms"], row["b_ms"]) == pytest.approx((A_MS, B_MS), abs=1.5)


def test_a_photodiode_times_the_flashes_and_markers_name_them(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    light = np.full(9000, 900.0)
    light[np.add.outer(FLASHES, np.arange(20))] = 200
    sender, markers = (
        outlet(unique("amp"), ["OD", "light"], RATE),
        marker_outlet(name := unique("m")),
    )
    stamps = pylsl.local_clock() + np.arange(9000) / RATE

    def push():
        for frame in [500, *FLASHES - [20, 30, 20, 30, 20, 30, 25]]:
            markers.push_sample(["OD"], stamps[frame])

    triggers = f"channel:light,names=lsl:{name}"
    samples = np.column_stack([eye(), light])
    events, report = record(tmp_path, sender, samples, stamps, push, triggers=triggers)
    assert events.texts() == ["OD"] * 7
    (row,) = report.measures
    assert row["condition"] == "OD"
    assert_true(row)
    told = "lag 25.0 ms after the marker, jitter 5.0 ms (SD), flashes with no marker 0, "
    told += "markers with no flash 1"
    assert caplog.text.count(told) == 2


def test_a_scale_factor_and_a_marker_stream_that_has_a_rate(tmp_path):
    info = pylsl.StreamInfo(unique("amp"), "EEG", 1, RATE, "int16", unique("id"))
    channel = info.desc().append_child("channels").append_child("channel")
    for key, value in {"label": "OD", "unit": "microvolts", "scaling_factor": "0.1"}.items():
        channel.append_child_value(key, value)
    markers = outlet(name := unique("m"), ["m"], 500, unit=None, type_="Markers")
    stamps, levels = pylsl.local_clock() + np.arange(9000) / RATE, np.zeros((4500, 1))
    levels[FLASHES // 2] = 1
    counts = np.rint(10 * eye()).astype(np.int16)[:, None]
    events, report = record(
        *(tmp_path, pylsl.StreamOutlet(info), counts, stamps),
        lambda: send(markers, levels, stamps[::2]),
        triggers=f"lsl:{name}",
    )
    assert events.texts() == ["1"] * 7
    assert_true(report.measures[0])


@pytest.mark.parametrize("unix", ["signal", "markers", "signal in ms"])  # eeg-notebooks_v0.1 10
def test_a_stream_in_unix_time(tmp_path, caplog, unix):
    sender, markers = outlet(unique("amp"), ["OD"], RATE), marker_outlet(name := unique("m"))
    here, wall = (start + np.arange(9000) / RATE for start in (pylsl.local_clock(), time.time()))
    stamps = {"signal": wall, "markers": here, "signal in ms": 1000 * wall}[unix]

    def push():
        for frame in FLASHES:
            markers.push_sample(["flash"], (wall if unix == "markers" else here)[frame])

    report = record(tmp_path, sender, eye()[:, None], stamps, push, triggers=f"lsl:{name}")[1]
    assert_true(report.measures[0])
    assert caplog.text.count("Unix time") == 1


def test_of_namesakes_the_voltages_are_taken_and_type_picks_any():
    name = unique("muse")
    kinds = {"ACC": ["x", "y", "z"], "EEG": ["TP9"], "PPG": ["p1", "p2"]}
    _senders = [outlet(name, labels, 256, type_=kind) for kind, labels in kinds.items()]
    for pick, labels in ("", ["TP9"]), (",type=ppg", ["p1", "p2"]):
        with start_run(f"lsl:{name}{pick}", name=(out := unique("out"))):
            assert Reader(out).info.get_channel_labels() == labels


def test_no_reader_is_moved_to_another_amplifier():
    first, second, name = unique("amp"), unique("amp"), unique("out")
    _senders = [outlet(one, ["OD"], 250) for one in (first, second)]
    with start_run(f"lsl:{first}", name=name):
        source_id = Reader(name).info.source_id()
        with pytest.raises(UserError, match="--name"), start_run(f"lsl:{second}", name=name):
            pass
    for source in second, first:
        with start_run(f"lsl:{source}", name=name):
            assert (Reader(name).info.source_id() == source_id) == (source == first)


@pytest.mark.parametrize(("unit", "scale", "true"), [("uV", 1e-6, "V"), ("V", 1, "uV")])
def test_values_that_cannot_be_in_their_unit(tmp_path, caplog, unit, scale, true):
    # sccn/lsl_archived 123
    table = np.column_stack(
        [np.arange(9000) / RATE, scale * (eye() + 20 * np.sin(np.arange(9000)))]
    )
    np.savetxt(tmp_path / "in.csv", table, delimiter=",", header=f"time,OD ({unit})", comments="")
    clean_file(tmp_path / "in.csv", tmp_path / "a.csv")
    assert f"such as --unit {true}" in caplog.text
    caplog.clear()
    clean_file(tmp_path / "in.csv", tmp_path / "b.csv", unit=true)
    assert "stated unit" not in caplog.text


def other_recorder(tmp_path, start_s):
    """As LabRecorder would keep a scaled signal, its namesake, and a channel for each name."""
    stamps = start_s + np.arange(9000) / RATE
    od = "<channel><label>OD</label><unit>uV</unit><scaling_factor>0.1</scaling_factor></channel>"
    eyes = "<channel><label>OD</label></channel><channel><label>OS</label></channel>"
    (tmp_path / "in.xdf").write_bytes(
        xdf.START
        + xdf.header(1, "amp", RATE, 1, desc=f"<channels>{od}</channels>")
        + xdf.header(2, "amp", 50, 1, kind="ACC")
        + xdf.header(3, "amp", 0, 2, kind="Markers", desc=f"<channels>{eyes}</channels>")
        + xdf.samples(1, stamps, 10 * eye()[:, None])
        + xdf.samples(2, stamps[::20], np.zeros((450, 1)))
        + xdf.samples(3, 10 + FLASHES / RATE, [[0, 1]] * 7)
    )
    return tmp_path / "in.xdf"


@pytest.mark.parametrize(("option", "label"), [("", "OS"), (",type=markers,channel=OS", "1")])
def test_the_same_conventions_in_another_recorders_file(tmp_path, option, label):
    (row,) = make_report(other_recorder(tmp_path, 10), triggers=f"lsl:amp{option}").measures
    assert row["condition"] == label
    assert_true(row)


def test_another_recorders_two_clocks_get_one_message(tmp_path, caplog):
    clean_file(other_recorder(tmp_path, 1.7e9), tmp_path / "out.csv")
    assert (
        caplog.text.count("markers") == caplog.text.count("Only the signal is stamped in Unix") == 1
    )


@pytest.mark.parametrize("two_sided", [False, True])
def test_a_real_ganglion_loses_its_hum_and_no_sweep(tmp_path, shared, two_sided):
    path = shared / "recordings/openbci/ganglion-brainflow.txt"
    done = clean_file(path, tmp_path / "out.csv", board="ganglion", two_sided=two_sided)
    assert (done.lost, done.gaps) == (3, 1)  # One packet beside an unsent sample was lost.
    cleaned = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1, usecols=range(1, 5))[400:]
    window = np.hanning(len(cleaned))[:, None]
    power = np.abs(np.fft.rfft((cleaned - cleaned.mean(axis=0)) * window, axis=0)) ** 2
    near = np.abs(np.fft.rfftfreq(len(cleaned), 1 / 200) - 50) < 4
    assert np.sqrt(2 * power[near].sum(axis=0) / len(cleaned) / (window**2).sum()).max() < 5

    table = np.loadtxt(path)
    table[:, -1] = np.arange(len(table)) % 200 == 190  # Each sweep holds an unsent sample.
    np.savetxt(tmp_path / "marked.txt", table[:-150], "%.6f", "\t")
    report = make_report(tmp_path / "marked.txt", board="ganglion", causal=not two_sided)
    assert {(row["sweeps"], row["rejected"]) for row in report.measures} == {(37, 1)}  # that packet
