import psutil
import pylsl

from acquisition.lsl.sources import LslSource, MarkerInlet
from tests.commands import unique, wait_until
from tests.lsl_peers import marker_outlet, outlet


def test_polling_an_idle_marker_stream_keeps_memory_level():
    sender = marker_outlet(name := unique("idle"))
    inlet, process = MarkerInlet(name), psutil.Process()
    inlet.start()
    for _ in range(10_000):
        inlet.read()
    before = process.memory_info().rss
    assert not any(inlet.read() for _ in range(100_000))
    assert process.memory_info().rss - before < 2e6
    sender.push_sample([b"caf\xe9 \x1b[2J"], 12.5)
    assert wait_until(inlet.read) == [(12.5, "caf\\xe9 \x1b[2J")]


def test_missing_and_repeated_labels_become_distinct(caplog):
    bare = pylsl.StreamOutlet(pylsl.StreamInfo(unique("bare"), "EEG", 2, 100, "int16", "bare"))
    twins = outlet(unique("twins"), ["x", "x"], 100)
    assert LslSource(bare.get_info().name()).info.labels == ("ch1", "ch2")
    assert LslSource(twins.get_info().name()).info.labels == ("x", "x#2")
    assert "two channels 'x'" in caplog.text
