"""The window, fed as the recording grows, shows what `report --causal` gives."""

import numpy as np
import pytest

from acquisition import make_report
from acquisition.session.corrections import save_corrections
from acquisition.session.follow import RecordingFollower
from acquisition.watch.responses import Responses, Selection
from stream_filters.model.corrections import Correction
from tests.recordings import Source, every, part_paths, parts_of, record, sweeps

EYES = {"OD": 0, "OS": 1}


@pytest.fixture(autouse=True)
def _no_pause_between_pictures(monkeypatch):
    monkeypatch.setattr("acquisition.watch.responses._REFRESH_S", 0.0)


def shown(follower, responses, marker=None):
    if responses is None or responses.sweeps is not follower.sweeps:
        responses = Responses(follower.sweeps)
    markers = marker and [marker]
    return responses, responses.latest(Selection(EYES, markers, follower.corrections()))


def random_session(rng):
    """Two or three sources in turn, the first with a wrong declared rate in most sessions."""
    rate, sources, at_s = float(rng.choice([500, 1000, 2000])), [], 0.0
    for number in range(rng.integers(2, 4)):
        length_s = rng.uniform(6, 9)
        starts_s = np.sort(rng.uniform(at_s + 3.5, at_s + length_s - 1, rng.integers(3)))
        gaps = [(first_s, first_s + rng.choice([0.01, 0.2, 0.5, 1.3])) for first_s in starts_s]
        labels = ("OD", "OS", "EXG")[: 2 + number % 2]
        declared = rate * rng.choice([1, 0.5, 2, 1.25] if number == 0 else [1, 1, 0.5])
        sources.append(Source(at_s, at_s + length_s, labels, rate, declared, gaps))
        at_s += length_s + rng.uniform(0.2, 1.5)
        rate /= rng.choice([1, 1, 2]) if rate > 500 else 1
    markers = ("OD", "OS") if rng.random() < 0.5 else ("DA 3",)
    flashes = every(rng.uniform(0.45, 0.7), 60, 1.0, markers)
    flashes = [flash for flash in flashes if flash[0] < at_s - 4]
    flashes += every(1 / 30, 40, at_s - 3.6, ("LA 30 Hz",))
    filters = ["rls", "subtract-eyes:weight=auto"] if len(markers) == 2 else ["rls"]
    late_s = np.maximum.accumulate([at_s + rng.uniform(0, 0.12) for at_s, _ in flashes])
    late_s -= [at_s for at_s, _ in flashes]
    return parts_of(
        sources, flashes, late_s, seed=rng.integers(99), filters=filters, light=rng.random() < 0.4
    ), markers


def correct_at_random(rng, response, corrections):
    """As the window's buttons do."""
    if response.sweeps and rng.random() < 0.7:
        number = rng.integers(len(response.sweeps))
        sweep = response.sweeps[number]
        mark, keep = f"sweep {number + 1}", not sweep.kept
        new = [
            Correction(channel, response.condition, mark, None, keep, sweep.at_s)
            for channel in response.sources
            if sweep.whole
        ]
    else:
        ms = round(rng.uniform(30, 70), 2)
        new = (
            [Correction(response.sources[0], response.condition, "b", ms)] if response.peaks else []
        )
    return [old for old in corrections if not any(map(old.has_target_of, new))] + new


@pytest.mark.parametrize("seed", range(12))
def test_the_windows_sweeps_averages_and_marks_are_the_causal_reports(tmp_path, seed):
    rng = np.random.default_rng(seed)
    contents, markers = random_session(rng)
    paths = part_paths(tmp_path / "s.xdf", len(contents))
    follower = responses = None
    corrections = []
    for path, content in zip(paths, contents, strict=True):
        # The file is seen at any length, so also in the middle of a chunk.
        for size in [*np.sort(rng.integers(9000, len(content), 25)), len(content)]:
            with path.open("ab") as file:
                file.write(content[file.tell() : size])
            follower = follower or RecordingFollower(path)
            assert follower.advance()
            responses, panels = shown(follower, responses, rng.choice(markers))
            if rng.random() < 0.3:
                corrections = correct_at_random(rng, panels[rng.integers(2)], corrections)
                save_corrections(paths[0], None, corrections)
    assert follower.advance()

    made = make_report(paths[0], causal=True)
    (session,) = made.content.sessions
    assert len(session.parts) == len(paths)
    assert set(session.corrections) == set(corrections) != set()
    entries = {(e.average.channel, e.average.condition): e for e in made.content.entries}
    compared = set()
    for name in shown(follower, responses)[0].names:
        for panel in shown(follower, responses, name)[1]:
            if not panel.sources:
                continue  # The other eye's.
            entry = entries[panel.sources[0], panel.condition]
            compared.add(entry.average.marker)
            average, span = entry.average, np.isin(entry.average.time_ms, panel.times_ms)
            assert (panel.kept, panel.rejected) == (average.kept, average.rejected)
            assert [(one.at_s, one.kept) for one in panel.sweeps] == [
                (round(one.at_s, 3), one.kept) for one in average.singles
            ]
            np.testing.assert_allclose(
                [one.uv for one in panel.sweeps],
                [one.uv[span] for one in average.singles],
                atol=1e-6,
            )
            if average.kept:
                np.testing.assert_allclose(panel.average, average.mean_uv[span], atol=1e-6)
            waves = entry.measures.waves
            assert {p.key: (p.time_ms, p.amplitude_uv, p.by_hand) for p in panel.peaks} == {
                name: (pytest.approx(wave.ms), pytest.approx(wave.uv, abs=1e-6), wave.by_hand)
                for name in ("a", "b", "flicker")
                if (wave := waves.get(name))
            }
    assert compared >= {*markers, "LA 30 Hz"}
    # The window shows one average of each marker, but it has cut the others alike.
    assert {
        (one.channel, one.condition): (one.kept, one.rejected)
        for one in follower.sweeps.averager.averages()
    } == {key: (entry.average.kept, entry.average.rejected) for key, entry in entries.items()}


def followed(path):
    follower = RecordingFollower(path)
    assert follower.advance()
    return shown(follower, None)[1]


def test_a_source_that_says_1_khz_and_sends_2_has_b_at_50_ms_in_both(tmp_path):
    path = record(tmp_path / "s.xdf", [Source(0, 8, rate=2000, declared=1000)], every(1, 6, 1.0))
    made = make_report(path)
    assert followed(path)[0].peaks[1].time_ms == pytest.approx(50, abs=1)
    assert made.measures[0]["b_ms"] == pytest.approx(50, abs=1)
    assert "wrong-rate" in {finding.code for finding in made.findings}


def test_the_averages_before_and_after_a_change_of_rate_can_both_be_chosen(tmp_path):
    sources = [Source(0, 4.5), Source(4.6, 8, rate=2000)]
    follower = RecordingFollower(
        record(tmp_path / "F.xdf", sources, every(0.6, 4) + every(0.6, 3, 5.5))
    )
    assert follower.advance()
    responses, latest = shown(follower, None)
    assert (latest[0].kept, responses.findings[0].code) == (3, "rates-differ")
    assert [shown(follower, responses, name)[1][0].kept for name in responses.names] == [4, 3]


def test_a_gap_between_flashes_costs_no_sweep_in_either(tmp_path):
    path = record(tmp_path / "s.xdf", [Source(0, 9, gaps=[(4.35, 4.85)])], every(1, 6))
    assert [panel.kept for panel in followed(path)] == [6, 6]
    assert sweeps(make_report(path)) == {"OD": 6, "OS": 6}


def test_what_a_failed_write_left_for_a_moment_is_forgotten(tmp_path):
    (gone,), (kept,) = (parts_of([Source(0, 9)], every(1, count)) for count in (4, 2))
    (path := tmp_path / "s.xdf").write_bytes(gone[: -len(gone) // 5])
    follower = RecordingFollower(path)
    assert follower.advance()
    assert shown(follower, None)[1][0].kept == 4
    path.write_bytes(kept)
    assert follower.advance()
    assert shown(follower, None)[1][0].kept == 2
