import numpy as np
import pytest

from acquisition.lsl.outlets import SignalOutlet
from acquisition.model.signals import Channel, SignalInfo
from tests.commands import unique
from tests.lsl_peers import Reader


@pytest.mark.parametrize("chunk", [1, 7, 200])
def test_no_nan_reaches_a_reader(chunk):
    info = SignalInfo(unique("out"), 100, (Channel("a"), Channel("b")), "float32")
    sender = SignalOutlet(info, {})
    reader = Reader(info.name)
    samples, stamps = np.tile(np.arange(1.0, 201)[:, None], 2), 5 + np.arange(200) / 100
    samples[:3, 0], samples[10, 1], samples[11, 1], samples[50:150] = np.nan, np.inf, 1e300, np.nan
    for start in range(0, 200, chunk):
        sender.push(samples[start : start + chunk], stamps[start : start + chunk])
    got, got_stamps = reader.take(125)
    assert got[:4, 0].tolist() == [0, 0, 0, 4]
    assert got[9:13, 1].tolist() == [10, 10, 10, 13]
    assert got[49:76, 0].tolist() == [50] * 26 + [151]
    assert np.array_equal(got_stamps, stamps[np.r_[0:75, 150:200]])
