"""A recording's parts, its corrections and its subject are one session."""

import csv
import re
import shutil
from pathlib import Path

import msgspec
import pytest

from acquisition import UserError, clean_file, make_report
from acquisition.cli import main
from acquisition.session.corrections import save_corrections
from acquisition.session.files import find_session
from stream_filters.model.corrections import Correction
from stream_filters.model.events import Event
from stream_filters.stimulus import Stimulus
from tests.recordings import Source, codes, every, record, sweeps
from viewers.report import pdf, svg

RELEASED = Path(__file__).with_name("released")
"""Made by the commits 867f12d (the bench) and 76ae8ae (the run). Never make them anew."""

THREE = ("OD", "OS", "EXG")


@pytest.fixture(autouse=True)
def _no_drawing(monkeypatch):
    monkeypatch.setattr(pdf, "render", lambda *_: b"")
    monkeypatch.setattr(svg, "render", lambda _: {})


@pytest.fixture
def parts(tmp_path):
    """Four flashes, and then six on a source with a third channel."""
    sources = [Source(0, 4.5), Source(4.6, 9, THREE)]
    return record(tmp_path / "F.xdf", sources, every(0.6, 4) + every(0.6, 6, 5.3)), (
        tmp_path / "F-2.xdf"
    )


@pytest.mark.parametrize("named", [[0], [1], [0, 1], [1, 0, 0]])
def test_whichever_parts_are_named_each_counts_once(parts, named):
    made = make_report([parts[n] for n in named])
    assert (sweeps(made), codes(made)) == ({"OD": 10, "OS": 10, "EXG": 6}, set())
    assert {row["file"] for row in made.measures} == {"F.xdf"}
    assert "F-2.xdf" in made.content.settings["F.xdf"]["file"]
    assert made.content.sessions[0].events[-1].at_s == pytest.approx(8.3)


def test_a_name_alone_joins_nothing(parts, tmp_path):
    first, second = parts
    second.rename(moved := tmp_path / "other.xdf")
    record(second, [Source(4.6, 9, THREE)], every(0.6, 3, 5.3))
    assert sweeps(make_report(first)) == {"OD": 4, "OS": 4}
    assert len(make_report([first, second]).content.sessions) == 2
    assert sweeps(make_report([moved, first]))["OD"] == 10
    assert codes(make_report(moved)) == {"part-missing"}


def test_a_copy_counts_once_and_says_so(parts, tmp_path):
    shutil.copy(parts[0], tmp_path / "F-3.xdf")
    assert sweeps(make_report(parts[0]))["OD"] == 10
    made = make_report([parts[0], tmp_path / "F-3.xdf"])
    assert (len(made.measures), codes(made)) == (3, {"same-recording"})


def test_parts_that_are_given_two_subjects_stay_apart(parts):
    made = make_report(parts, subjects=["A", "B"])
    assert {(row["subject"], row["sweeps"]) for row in made.measures} == {("A", 4), ("B", 6)}
    assert "subject-replaced" in codes(made)
    assert {row["subject"] for row in make_report(parts, subjects=["A"]).measures} == {"A"}


def test_a_cleaned_copy_is_no_repeated_visit(tmp_path):
    path = record(tmp_path / "F.xdf", [Source(0, 5)], every(0.6, 4))
    clean_file(path, tmp_path / "clean.xdf")
    assert codes(make_report([tmp_path / "clean.xdf", path])) == {"same-recording"}


def test_corrections_stay_with_a_recording_that_is_renamed_or_named_after_its_copy(tmp_path):
    path = record(tmp_path / "F.xdf", [Source(0, 5)], every(0.6, 4))
    save_corrections(path, find_session(path).id, [Correction("OD", "flash", "b", 64)])
    (tmp_path / "backup").mkdir()
    copy = shutil.copy(path, tmp_path / "backup")
    assert make_report([copy, path]).measures[0]["b_ms"] == 64
    assert make_report(path.rename(tmp_path / "mouse.xdf")).measures[0]["b_ms"] == 64


def test_a_marker_that_went_into_the_part_before_its_samples_is_not_lost(tmp_path):
    flashes = every(0.6, 4) + every(0.6, 3, 5.0)
    late_s = [0] * 4 + [-0.6, 0, 0]
    path = record(
        tmp_path / "F.xdf", [Source(0, 4.5), Source(4.6, 7, THREE)], flashes, late_s=late_s
    )
    assert sweeps(make_report(path))["OD"] == 7


def test_sweeps_at_another_rate_have_their_own_average(tmp_path):
    sources = [Source(0, 4.5), Source(4.6, 8, rate=2000)]
    made = make_report(record(tmp_path / "F.xdf", sources, every(0.6, 4) + every(0.6, 3, 5.5)))
    assert [(row["condition"], row["sweeps"]) for row in made.measures[::2]] == [
        ("flash", 4),
        ("flash, sampled at 2000 Hz", 3),
    ]
    assert [row["b_ms"] for row in made.measures] == pytest.approx([50] * 4, abs=1)
    assert codes(made) == {"rates-differ"}


def test_a_measured_rate_that_wanders_splits_no_average(shared):
    made = make_report(shared / "recordings/xdf/clock_resets.xdf")
    assert (made.measures[0]["sweeps"], "rates-differ" in codes(made)) == (33, False)


def test_clean_names_the_part_that_it_does_not_take(parts, tmp_path):
    (finding,) = clean_file(parts[0], tmp_path / "out.csv").findings
    assert (finding.code, "F-2.xdf" in finding.text) == ("part-missing", True)


def test_no_part_is_ever_replaced_by_an_output(parts, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "report.pdf").symlink_to(parts[1])
    with pytest.raises(UserError, match="is an input"):
        make_report(parts[0], tmp_path / "out", overwrite=True)


def test_a_bench_session_of_867f12d_opens_whole():
    made = make_report(RELEASED / "bench-2.xdf")
    od, os, third = made.measures
    assert [row["sweeps"] for row in (od, os, third)] == [6, 5, 3]
    assert (od["b_ms"], od["by_hand"], os["by_hand"]) == (60, "b", "sweep 2")
    assert (od["subject"], od["strength"], od["adaptation"]) == ("S01", 0.3, "dark")
    assert codes(made) == {"adaptation-cut-short", "parts-inferred", "low-rate"}
    assert "repeated dim" in made.content.settings["bench.xdf"]["operator"]


def test_a_run_of_76ae8ae_opens_whole_and_a_namesake_is_not_joined(tmp_path):
    made = make_report(RELEASED / "run.xdf")
    assert sweeps(made) == {"OD": 6, "OS": 6, "EXG": 3}
    assert made.content.sessions[0].events[0].stimulus == Stimulus("OD", 3, adaptation="dark")
    shutil.copy(RELEASED / "run.xdf", first := tmp_path / "F.xdf")
    for stranger in "bench-2.xdf", "run.xdf":
        shutil.copy(RELEASED / stranger, tmp_path / "F-2.xdf")
        assert find_session(first).parts == (first,)


def test_old_recordings_are_joined_only_under_the_names_that_a_run_gives(tmp_path):
    for old, new in ("bench", "rat-1"), ("bench-2", "rat-7"):
        shutil.copy(RELEASED / f"{old}.xdf", tmp_path / f"{new}.xdf")
    assert len(make_report(sorted(tmp_path.iterdir())).content.sessions) == 2


def test_an_old_part_that_begins_too_late_is_named_but_not_joined(tmp_path):
    shutil.copy(RELEASED / "run.xdf", tmp_path)
    content = re.sub(rb"<datetime>\d{4}", b"<datetime>2999", (RELEASED / "run-2.xdf").read_bytes())
    (tmp_path / "run-2.xdf").write_bytes(content)
    made = make_report(tmp_path / "run.xdf")
    assert (sweeps(made), codes(made)) == ({"OD": 3, "OS": 3}, {"part-missing", "low-rate"})


def test_a_part_that_a_flag_does_not_fit_is_left_out_unless_it_was_named(parts):
    made = make_report(parts[1], reference="channel:EXG")
    assert (sweeps(made), codes(made)) == ({"OD": 6, "OS": 6}, {"part-missing"})
    with pytest.raises(UserError, match=r"F\.xdf: .*no channel 'EXG'"):
        make_report(parts, reference="channel:EXG")


@pytest.mark.parametrize(("rate", "row", "number"), [(1000, 0, 6), (2000, 2, 2)])
@pytest.mark.parametrize("at_s", ["1.3", ""])
def test_a_marks_file_from_a_report_on_a_later_part_alone_still_fits(
    tmp_path, rate, row, number, at_s
):
    sources = [Source(0, 4.5), Source(4.6, 9, THREE, rate)]
    path = record(tmp_path / "F.xdf", sources, every(0.6, 4) + every(0.6, 6, 5.3))
    (marks := tmp_path / "marks.csv").write_text(
        "file,channel,condition,mark,ms,keep,at_s\n"
        f"F-2.xdf,OD,flash,sweep 2,,no,{at_s}\nF-2.xdf,OD,flash,b,70,,\n"
    )
    by_hand = [one["by_hand"] for one in make_report(path, marks=marks).measures]
    assert {n: text for n, text in enumerate(by_hand) if text} == {row: f"b, sweep {number}"}


def test_what_a_protocol_stated_wins_over_the_markers_text(tmp_path):
    flashes = every(0.6, 6, markers=["DA 3"])
    stimulus = Stimulus(strength=0.0123456789, background=30, adaptation="light")
    asked = [Event(at_s, text, stimulus, 4, 1 + (at_s > 3.5)) for at_s, text in flashes]
    path = record(tmp_path / "F.xdf", [Source(0, 6)], flashes, records=asked)
    clean_file(path, tmp_path / "copy.xdf")
    for made in map(make_report, (path, tmp_path / "copy.xdf")):
        row = made.measures[0]
        assert (row["strength"], row["adaptation"], row["step"]) == (0.0123456789, "light", 4)
        assert [event.run for event in made.content.sessions[0].events] == [1, 1, 1, 2, 2, 2]


def test_the_corrections_beside_a_recording_apply_each_time_unless_left_out(parts, tmp_path):
    dragged = Correction("OD", "flash", "b", 64.2)
    dropped = Correction("OS", "flash", "sweep 6", keep=False, at_s=5.9)
    save_corrections(parts[0], find_session(parts[0]).id, [dragged, dropped])
    for _ in range(2):
        made = make_report(parts[1], tmp_path / "out", overwrite=True)
        assert [row["by_hand"] for row in made.measures] == ["b", "sweep 6", None]
        assert (made.measures[0]["b_ms"], codes(made)) == (64, set())
        assert "corrections-applied" in {finding.code for finding in made.findings}
    assert main(["report", str(parts[0]), "-o", str(tmp_path / "plain"), "--no-corrections"]) == 0
    with (tmp_path / "plain" / "measures.csv").open() as file:
        assert {row["by_hand"] for row in csv.DictReader(file)} == {""}
    assert codes(make_report(parts[0], marks=tmp_path / "out" / "marks.csv")) == set()
    assert "corrections-unused" in codes(make_report(parts[0], marks=tmp_path / "plain/marks.csv"))


def test_a_saved_correction_that_fits_nothing_stops_no_report(tmp_path):
    path = record(tmp_path / "F.xdf", [Source(0, 7, gaps=[(3.22, 3.23)])], every(1, 4))
    restored = Correction("OD", "flash", "sweep 2", keep=True, at_s=3.0)
    save_corrections(path, None, [restored, msgspec.structs.replace(restored, channel="X")])
    made = make_report(path)
    assert sweeps(made) == {"OD": 3, "OS": 3}
    unused = [one.channel for one in made.findings if one.code == "corrections-unused"]
    assert unused == ["OD", "X"]


def test_the_corrections_of_a_recording_that_was_overwritten_do_not_pass_to_the_next(parts):
    save_corrections(parts[0], find_session(parts[0]).id, [Correction("OD", "flash", "b", 64)])
    made = make_report(record(parts[0], [Source(0, 5)], every(0.6, 4)))
    assert (made.measures[0]["by_hand"], codes(made)) == (None, {"corrections-unused"})


@pytest.fixture
def subjects(tmp_path):
    def make(name, subject, gain):
        about = {"subject": subject} if subject else {}
        return record(
            tmp_path / f"{name}.xdf", [Source(0, 5)], every(0.6, 4), about=about, gain=gain
        )

    return make


def test_each_recording_keeps_its_subject(subjects):
    paths = [subjects(f"r{n}", f"S0{n}", 1 + n) for n in range(3)]
    made = make_report(paths)
    assert [row["subject"] for row in made.measures[::2]] == ["S00", "S01", "S02"]
    assert (made.content.repeated, codes(made)) == ([], {"no-repeats"})

    made = make_report([*paths, subjects("again", "S00", 1.1), subjects("unknown", None, 5)])
    row = next(one for one in made.content.repeated if one.measure == "b_uv").figures
    assert (row.values, row.cv_percent) == (2, pytest.approx(6.7, abs=0.7))


def test_a_subject_that_is_given_is_used(subjects, tmp_path):
    assert make_report(subjects("a", None, 1), subject="S01").measures[0]["subject"] == "S01"
    made = make_report(path := subjects("b", "S07", 1), subject="S01")
    assert (made.measures[0]["subject"], codes(made)) == ("S01", {"subject-replaced"})
    (config := tmp_path / "run.toml").write_text('subject = "S01"\nrecord = "x.xdf"\nmains = 50')
    made = make_report(path, config=config, port="COM3")
    assert (made.measures[0]["subject"], codes(made)) == ("S07", {"unused-setting"})
