"""Sweeps, averages and measures of the electroretinogram, the same live and on files.

averager = Averager(rate_hz, labels)
averager.add_frames(first_frame, samples)
averager.add_trigger(frame, "OD")
for average in averager.averages():
    print(average.condition, average.channel, average.kept, measure(average).waves)
"""

from stream_filters.erg.average import Average
from stream_filters.erg.measures import Measures, measure
from stream_filters.erg.sweeps import Averager, SweepSettings
from stream_filters.erg.wave import Wave

__all__ = ["Average", "Averager", "Measures", "SweepSettings", "Wave", "measure"]
