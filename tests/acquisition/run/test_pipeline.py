import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from acquisition.model.errors import UserError
from acquisition.model.signals import Block, Marker, SignalInfo, Sink
from acquisition.model.units import describe_channel, microvolts_per
from acquisition.run.monitor import Monitor
from acquisition.run.pipeline import Pipeline
from acquisition.settings.definitions import RunSettings
from acquisition.watch.readouts import channel_states


class Kept(Sink):
    def __init__(self):
        self.blocks, self.triggers, self.gaps = [], [], []

    def cleaned(self, first_frame, block, uncleaned):
        self.blocks.append(block)

    def trigger(self, trigger):
        self.triggers.append(trigger)

    def gap(self, gap):
        self.gaps.append(gap)

    @property
    def samples(self):
        return np.concatenate([block.samples for block in self.blocks])


def pipeline(channels=(("a", "uV"),), rate=500, **values):
    info = SignalInfo("amp", rate, tuple(describe_channel(*channel) for channel in channels))
    made, kept = Pipeline(info, RunSettings().updated(values)), Kept()
    made.sinks = [kept]
    return made, kept


def feed(made, samples, stamps, chunk=25):
    for start in range(0, len(stamps), chunk):
        made.feed(Block(samples[start : start + chunk], stamps[start : start + chunk]))


@pytest.mark.parametrize(
    ("unit", "size"),
    [("µV", 1), ("μV", 1), ("microvolts", 1), ("-6", 1), ("mV", 1e3), ("Volts", 1e6), ("g", None)],
)
def test_units(unit, size):
    assert microvolts_per(unit) == size


def test_only_voltages_are_converted_and_filtered():
    channels = [("pin", "V"), ("a", "mV"), ("tilt", "g"), ("b", "")]
    made, kept = pipeline(channels, filters="highpass", triggers="channel:PIN")
    feed(made, np.full((100, 4), 2.0), np.arange(100) / 500)
    assert kept.samples[-1] == pytest.approx([2, 0, 2, 0], abs=1e-6)
    assert [c.unit for c in made.layout.cleaned.channels] == ["V", "microvolts", "g", "microvolts"]
    made, kept = pipeline(channels, filters="none", unit="V")
    feed(made, np.full((1, 4), 2.0), np.zeros(1))
    assert kept.samples[0].tolist() == [2e6, 2e6, 2, 2e6]


def test_a_signal_too_slow_for_the_default_filter_passes_with_a_warning(caplog):
    made, kept = pipeline(rate=100)
    feed(made, np.arange(300.0)[:, None], np.arange(300) / 100)
    assert kept.samples[:, 0].tolist() == list(range(300))
    assert made.layout.settings["filters"] == ["none"]
    assert "NOT filtered: rls needs 102 Hz" in caplog.text
    with pytest.raises(UserError, match="102 Hz"):
        pipeline(rate=100, filters="rls:mask_ms=100")


def test_a_pin_that_the_source_does_not_read_gets_a_hint():
    with pytest.raises(UserError, match="cyton:trigger=A5"):
        pipeline(triggers="channel:A5")


def test_a_setting_that_the_rate_cannot_hold_is_refused():
    with pytest.raises(UserError, match="250"):
        pipeline(filters="lowpass:hz=300")


def test_markers_land_on_their_frames_whether_early_or_late():
    made, kept = pipeline(triggers="lsl:m")
    stamps, flashes = 100 + np.arange(6000) / 500, 500 * np.arange(1, 11)
    arrivals = flashes + np.tile([-150, 150], 5)
    for start in range(0, 6000, 10):
        for flash in flashes[arrivals == start]:
            made.add_marker(Marker(stamps[flash], "flash"))
        made.feed(Block(np.zeros((10, 1)), stamps[start : start + 10]))
    assert [trigger.frame for trigger in kept.triggers] == flashes.tolist()
    assert made.graph.status().late_triggers == 5


def test_markers_are_placed_by_the_steady_clock_not_by_jittery_stamps():
    made, kept = pipeline(triggers="lsl:m", filters="none")
    true_times = 100 + np.arange(20_000) / 500
    jitter = np.repeat(np.random.default_rng(0).uniform(-0.01, 0.01, 2000), 10)
    flashes = np.arange(5000, 20_000, 777)
    for flash in flashes:
        made.add_marker(Marker(true_times[flash], "flash"))
    feed(made, np.zeros((20_000, 1)), true_times + jitter)
    assert kept.gaps == []
    assert [trigger.frame for trigger in kept.triggers] == pytest.approx(flashes, abs=1)


def test_markers_past_a_limit_are_counted_and_said():
    made, kept = pipeline(triggers="lsl:m", filters="none")
    made.add_marker(Marker(50.0, "before the signal"))
    made.add_marker(Marker(100.0, "x" * 5000))
    for step in range(6000):
        made.add_marker(Marker(102 + step / 10_000, "dense"))
    feed(made, np.zeros((2000, 1)), 100 + np.arange(2000) / 500)
    assert len(kept.triggers) == 5000
    assert sorted(made.markers.refused.values()) == [1, 1, 1000]
    said = " ".join(Monitor(made).figures().warnings)
    assert "4096 characters" in said
    assert "5000 a second" in said


def test_a_lost_packet_under_strong_hum_leaves_no_jolt():
    made, kept = pipeline(rate=250)
    frames = np.r_[0:2000, 2001:2500]
    noise = np.random.default_rng(1).normal(0, 0.3, len(frames))
    feed(made, (1000 * np.sin(2 * np.pi * 60 * frames / 250) + noise)[:, None], frames / 250)
    assert [(gap.frame, gap.lost) for gap in kept.gaps] == [(2000, 1)]
    assert np.flatnonzero(np.isnan(kept.samples)).tolist() == [2000]
    assert np.nanmax(np.abs(kept.samples[1500:])) < 3


def test_bridged_frames_lie_evenly_between_the_stamps_around_them():
    made, kept = pipeline(rate=250, filters="none")
    frames = np.r_[0:1100, 1102:1200]
    # A board's clock is being steered, so its stamps have left the line fitted before.
    stamps = 50 + frames / 250 - 1e-5 * np.maximum(frames - 1000, 0)
    feed(made, np.zeros((len(frames), 1)), stamps)
    steps = np.diff(np.concatenate([block.stamps for block in kept.blocks]))
    assert [gap.lost for gap in kept.gaps] == [2]
    assert steps == pytest.approx(0.004, abs=2e-5)


@pytest.mark.parametrize("reference_rate", [400, 2000, 8000])
def test_a_reference_stream_is_resampled_at_the_signals_frames(reference_rate):
    made, _ = pipeline(rate=2000, filters="none", reference="lsl:r")
    given_values = np.full(8000, np.nan)
    made.graph.add_reference = lambda first, v: given_values.put(first + np.arange(len(v)), v)
    made.begin_reference(SignalInfo("r", reference_rate, (describe_channel("mains"),)))
    stamps = 7 + np.arange(8000) / 2000
    times = 6.9003 + np.arange(5 * reference_rate) / (reference_rate * 1.0001)
    for step in range(80):
        made.feed(Block(np.zeros((100, 1)), stamps[100 * step :][:100]))
        part = times[reference_rate // 20 * step :][: reference_rate // 20]
        made.add_reference(Block(np.sin(2 * np.pi * 50 * part)[:, None], part))
    assert given_values[1000:7600] == pytest.approx(
        np.sin(2 * np.pi * 50 * stamps[1000:7600]), abs=1e-3
    )


@settings(max_examples=10)
@given(st.integers(1, 400))
def test_the_chunking_of_a_run_changes_nothing(chunk):
    frames = np.r_[0:1500, 1503:2000, 2400:3000]
    samples = np.random.default_rng(2).normal(0, 2, (len(frames), 2))
    samples[:, 0] += 300 * np.sin(2 * np.pi * 50.1 * frames / 500)
    samples[:, 1] = frames % 400 == 390
    results = []
    for size in (chunk, len(frames)):
        made, kept = pipeline([("a", ""), ("flash", "")], triggers="channel:flash,delay_ms=4")
        feed(made, samples, frames / 500, size)
        made.finish()
        results.append(kept)
    assert np.array_equal(results[0].samples, results[1].samples, equal_nan=True)
    assert results[0].triggers == results[1].triggers
    assert [trigger.frame for trigger in results[0].triggers] == [392, 792, 1192, 1592, 1992, 2792]


def test_the_status_names_the_channel_on_which_hum_is_left():
    made, _ = pipeline([("a", "uV"), ("b", "uV")], filters=["rls:harmonics=1"])
    made.sinks = [monitor := Monitor(made)]
    t = np.arange(4000) / 500
    samples = (
        np.random.default_rng(0).normal(size=(4000, 2)) + 200 * np.sin(100 * np.pi * t)[:, None]
    )
    samples[:, 1] += 10 * np.sin(300 * np.pi * t)
    for start in range(0, 4000, 250):
        feed(made, samples[start : start + 250], t[start : start + 250])
        figures = monitor.figures()
    assert [channel.hum_left for channel in figures.channels] == [False, True]
    assert figures.warnings[0].startswith("Hum is left on b,")
    states = channel_states(made.layout.cleaned, samples.T, figures)
    assert [state.health for state in states] == ["ok", "HUM"]
