"""The programs on the other two computers of the network test. Each is told its clock's lead."""

import json
import sys
import time

import numpy as np
import pylsl

from tests.lsl_peers import Reader, marker_outlet

RATE = 2000


def amplifier(lead_s):
    """Sends each frame's number, counted on the clock that all hosts really share."""
    info = pylsl.StreamInfo("amp", "EEG", 16, RATE, "double64", "amp")
    sender = pylsl.StreamOutlet(info, max_buffered=1)
    sent = int((pylsl.local_clock() - lead_s) * RATE)
    while True:
        time.sleep(0.01)
        due = int((pylsl.local_clock() - lead_s) * RATE)
        if due > sent:
            frames = np.arange(sent, due)
            # Each has its own stamp, so that a loss in the middle of a chunk shows where it is.
            stamps = (frames / RATE + lead_s).tolist()
            sender.push_chunk(np.tile(frames[:, None] % 1_000_000, 16), stamps)
            sent = due


def stimulator_and_reader(lead_s):
    """Marks frames by their number, and prints what comes back as lines of JSON."""
    markers = marker_outlet("flashes")
    cleaned, events = Reader("far").inlet, Reader("far-events").inlet
    while True:
        time.sleep(0.2)
        frame = int((pylsl.local_clock() - lead_s) * RATE)
        markers.push_sample([str(frame % 1_000_000)], frame / RATE + lead_s)
        samples, stamps = cleaned.pull_chunk(0.0, 100_000, as_numpy=True)
        labels, event_stamps = events.pull_chunk()
        news = {
            "frames": list(zip(samples[:, 0].tolist(), stamps.tolist(), strict=True)),
            "events": list(zip([label for (label,) in labels], event_stamps, strict=True)),
        }
        print(json.dumps(news), flush=True)


if __name__ == "__main__":
    {"amplifier": amplifier, "reader": stimulator_and_reader}[sys.argv[1]](float(sys.argv[2]))
