import numpy as np
import pytest

from acquisition.bench.simulation import Scene, Simulation
from acquisition.bench.simulator import Simulator
from acquisition.lsl import open_marker_outlet, pylsl
from acquisition.model.address import Address
from acquisition.model.errors import UserError
from tests.commands import unique, wait_until


def subscribe(name):
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=30)[0])
    inlet.info(30)
    inlet.open_stream(30)
    return inlet


def pull(inlet, count):
    samples, stamps = zip(*(inlet.pull_sample(30) for _ in range(count)), strict=True)
    return np.array(samples), np.array(stamps)


def test_three_streams_carry_the_model_on_one_clock():
    scene = Scene(1000)
    with Simulator(unique("sim"), scene) as simulator:
        names = simulator.signal_name, simulator.reference_name, simulator.marker_name
        signal, reference, markers = map(subscribe, names)
        simulator.start()
        samples, stamps = pull(signal, 2400)
        assert stamps[-1] <= pylsl.local_clock()
        values, reference_stamps = pull(reference, 500)
        labels, marker_stamps = pull(markers, 2)
    assert labels.tolist() == [["cue OD"], ["OD"]]
    model = Simulation(scene)
    model.flash(marker_stamps[1] - stamps[0], "OD")
    np.testing.assert_allclose(samples, model.read(2400).signal, atol=0.01)
    np.testing.assert_allclose(np.diff(stamps), 1e-3, atol=1e-6)
    np.testing.assert_allclose(np.diff(reference_stamps), 2e-3, atol=1e-6)
    np.testing.assert_allclose(
        values[:, 0], model.reference(reference_stamps - stamps[0]), atol=1e-3
    )


def test_it_flashes_on_the_markers_that_it_follows():
    name, scene = unique("protocol"), Scene(1000)
    with Simulator(unique("sim"), scene, Address(name)) as simulator:
        signal, markers = subscribe(simulator.signal_name), subscribe(simulator.marker_name)
        simulator.start()
        outlet = open_marker_outlet(name)
        wait_until(outlet.have_consumers)
        outlet.push_sample(["cue OS"])
        outlet.push_sample(["DA3 OS"])
        labels, marker_stamps = pull(markers, 2)
        origin = signal.pull_sample(30)[1]
        frames = round((marker_stamps[1] - origin + 0.3) * 1000)
        samples, _ = pull(signal, frames)
    assert labels.tolist() == [["cue OS"], ["DA3 OS"]]
    model = Simulation(scene)
    model.flash(marker_stamps[1] - origin, "OS")
    np.testing.assert_allclose(samples, model.read(frames + 1).signal[1:], atol=0.01)


def test_it_does_not_follow_itself():
    with pytest.raises(UserError, match="its own stream"):
        Simulator("loop", follow=Address("loop-flashes"))
