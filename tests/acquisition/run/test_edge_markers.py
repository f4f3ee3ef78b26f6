import numpy as np
import pytest

from acquisition.model.address import Address
from acquisition.model.signals import Block, Channel, SignalInfo
from acquisition.run.edge_markers import EdgeMarkers


def test_eye_codes_of_any_size_become_the_markers_labels():
    levels = np.zeros((2000, 1))
    levels[500:520], levels[1500:1520] = 1001, 1002
    edges = EdgeMarkers(SignalInfo("box", 1000, (Channel("code"),)), Address("box"), coded=True)
    markers = edges.process(Block(levels, 10 + np.arange(2000) / 1000))
    assert markers == [(pytest.approx(10.5), "1001"), (pytest.approx(11.5), "1002")]
