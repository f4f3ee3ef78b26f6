import numpy as np
import pytest

from acquisition.bench.simulation import erg_uv
from acquisition.model.errors import UserError
from acquisition.model.signals import Gap
from acquisition.run.status import ChannelFigures
from acquisition.watch import Watch
from tests.commands import unique, wait_until
from tests.watched import RATE, Run, foreign_outlet

TIMES_MS = np.arange(0, 200.0)
TRUE = erg_uv(TIMES_MS / 1000)
BOTH = (0, 1)


def see(watch, condition, shown=BOTH):
    def seen():
        snapshot = watch.snapshot(shown)
        return snapshot if condition(snapshot) else None

    return wait_until(seen)


def counts(snapshot):
    return [(response.kept, dict(response.rejected)) for response in snapshot.responses]


def flash(run, watch, eye, **options):
    """A flash, and its sweep taken in before the next, as in real time."""
    before = watch._signal.sweeps.averager.sweeps
    run.flash(eye, **options)

    def landed(_):
        run.send(10)
        return watch._signal.sweeps.averager.sweeps > before

    see(watch, landed)


def test_raw_cleaned_and_flashes_line_up():
    with Run() as run, Watch(run.name) as watch:
        see(watch, run.greets)
        spike = np.zeros((900, 2))
        spike[200] = 50_000
        run.flash("OD", extra_uv=spike)
        traces = see(
            watch,
            lambda s: (
                s.traces.raw is not None
                and s.traces.cleaned.max() > 40_000
                and s.traces.events[-1].kind == "flash"
            ),
        ).traces
    event = traces.events[-1]
    assert (event.label, event.frames) == ("OD", 200)
    for samples in traces.cleaned, traces.raw:
        assert traces.end_frame - samples.shape[1] + samples[0].argmax() == event.frame


def test_each_eye_has_its_own_average_and_blinks_and_gaps_are_counted():
    blink = 500 * np.hanning(600)[:, None] * np.ones(2)
    with Run() as run, Watch(run.name) as watch:
        see(watch, run.greets)
        for eye in ("OD", "OS") * 4:
            flash(run, watch, eye)
        flash(run, watch, "OD", extra_uv=np.vstack([blink, np.zeros((300, 2))]))
        run.outlets.gap(Gap(run.frame + 230, run.stamp(run.frame + 230), 3))
        flash(run, watch, "OS")
        snapshot = see(watch, lambda s: counts(s) == [(4, {"blink": 1}), (4, {"gap": 1})])
        for response, size in zip(snapshot.responses, (1, 0.85), strict=True):
            a, b = response.peaks
            assert a.amplitude_uv == pytest.approx(-size * TRUE.min(), abs=10)
            assert b.amplitude_uv == pytest.approx(size * np.ptp(TRUE), abs=12)
            assert a.time_ms == pytest.approx(TRUE.argmin(), abs=2)
            assert response.last_rejected
        assert [e.frames for e in snapshot.traces.events if e.kind == "gap"] == [3]
        watch.reset_average()
        assert counts(watch.snapshot(BOTH)) == [(0, {}), (0, {})]


def test_a_gap_of_half_a_second_costs_only_the_sweep_that_it_cuts():
    def lose(frames):
        run.outlets.gap(Gap(run.frame, run.stamp(run.frame), frames))
        run.frame += frames

    with Run() as run, Watch(run.name) as watch:
        see(watch, run.greets)
        flash(run, watch, "OD")
        lose(500)
        flash(run, watch, "OD")
        assert counts(see(watch, lambda s: s.responses[0].kept > 1))[0] == (2, {})
        run.mark(run.frame + 100, "OD")
        run.send(200)
        lose(500)
        flash(run, watch, "OD")
        see(watch, lambda s: counts(s)[0] == (3, {"gap": 1}))


def test_subtraction_shows_the_flashed_eye_minus_the_other_and_both_noises():
    with (
        Run(("R", "L"), ("OD-OS", "OS-OD"), eyes=["R", "L"], eye_codes=["1", "2"]) as run,
        Watch(run.name) as watch,
    ):
        see(watch, run.greets)
        flash(run, watch, "OD", label="1")
        flash(run, watch, "OS", label="2")
        responses = see(watch, lambda s: counts(s) == [(1, {}), (1, {})]).responses
        assert [response.title for response in responses] == ["OD-OS · 1", "OS-OD · 2"]
        for response in responses:
            assert response.peaks[1].level_uv > 100
            words = response.note.replace(",", "").split()
            assert float(words[1]) < float(words[words.index("without") - 1])
        flash(run, watch, None, label="both")
        titles = ["R · both", "L · both"]
        see(watch, lambda s: [response.title for response in s.responses] == titles)


def test_without_eyes_the_first_channels_on_show_get_the_sweeps():
    with Run(("a", "b", "c")) as run, Watch(run.name) as watch:
        see(watch, run.greets)
        flash(run, watch, None, label="flash")
        responses = watch.snapshot((2,)).responses
    assert [(r.title, r.kept) for r in responses] == [("c · flash", 1)]


def test_flicker_is_one_cycle_with_its_peak_marked():
    with Run() as run, Watch(run.name) as watch:
        see(watch, run.greets)
        for cycle in range(60):
            run.mark(run.frame + 36 * cycle, "flicker")
        run.send(2160, 40 * np.cos(2 * np.pi * (np.arange(2160)[:, None] - 5) / 36))
        response = see(watch, lambda s: run.send(10) or s.responses[0].kept >= 50).responses[0]
    (peak,) = response.peaks
    assert len(response.times_ms) == 36
    assert peak.amplitude_uv == pytest.approx(80, rel=0.05)
    assert peak.at_ms == pytest.approx(5, abs=2)


def test_figures_rails_warnings_and_silence():
    with Run() as run, Watch(run.name) as watch:
        see(watch, run.greets)
        channels = (ChannelFigures("OD", 80.0, 1.5), ChannelFigures("OS", railed=True))
        run.tell(channels=channels, triggers=9, late_triggers=2, warnings=("Disk \x1b full",))
        snapshot = see(watch, lambda s: s.channels[1].health == "RAIL")
        assert snapshot.channels[0][2:5] == (80.0, 1.5, "ok")
        assert snapshot.figures["mains"] == "50.02 Hz"
        assert snapshot.figures["triggers"] == "9 (2 late)"
        assert "Disk \\x1b full" in snapshot.warnings
        assert "No data" in see(watch, lambda s: s.link == "no data").warnings[0]
        run.outlets.status(b"not JSON")
        see(watch, lambda s: "cannot be read" in s.warnings[-1])


def test_a_rate_that_proves_wrong_starts_the_averages_again():
    with Run() as run, Watch(run.name) as watch:
        see(watch, run.greets)
        flash(run, watch, "OD")
        run.tell(filter_rate_hz=RATE / 2)
        snapshot = see(watch, lambda s: s.traces.rate_hz == RATE / 2)
        assert counts(snapshot) == [(0, {}), (0, {})]
        flash(run, watch, "OD")
        (finding,) = see(
            watch, lambda s: run.send(10) or (s.findings and s.link == "live")
        ).findings
        assert (finding.code, "500 Hz is too low" in finding.text) == ("low-rate", True)


def test_a_new_run_of_the_same_name_starts_the_averages_again():
    with Run() as run, Watch(run.name) as watch:
        run.tell(frames=5000)
        see(watch, run.greets)
        flash(run, watch, "OD")
        run.tell(frames=10, lost=1)
        assert counts(see(watch, lambda s: s.figures["lost"] == "1")) == [(0, {}), (0, {})]


def test_a_run_that_comes_back_with_other_channels_is_followed():
    name = unique("again")
    with Watch(name) as watch:
        assert watch.snapshot(BOTH).link == "waiting"
        with Run(name=name) as run:
            see(watch, run.greets)
        with Run(("x", "y", "z"), name=name) as run:
            snapshot = see(watch, lambda s: run.greets(s) and len(s.channels) == 3)
    assert len(snapshot.traces.raw) == 3


def test_another_programs_stream_gives_traces_in_microvolts():
    name = unique("it's foreign")
    outlet = foreign_outlet(name, unit="millivolts")

    def fed(snapshot):
        outlet.push_chunk(np.tile([0.25, np.nan], (20, 1)))
        return snapshot.traces

    with Watch(name) as watch:
        snapshot = see(watch, fed)
    assert set(snapshot.traces.cleaned[0]) == {250}
    assert (snapshot.traces.raw, snapshot.responses) == (None, None)
    assert [channel.health for channel in snapshot.channels] == ["flat", "no data"]


def test_a_marker_stream_is_refused():
    name = unique("markers")
    _outlet = foreign_outlet(name, 1, 0, "string")
    with Watch(name) as watch, pytest.raises(UserError, match="ergline streams"):
        see(watch, lambda _: False)
