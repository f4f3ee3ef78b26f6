"""What `LiveWindow` is handed for each frame. The values are defined in `stream_filters.model`."""

from stream_filters.model.snapshot import ChannelState, Peak, Response, Snapshot, Sweep, Traces
from stream_filters.model.snapshot import TraceMark as Event

__all__ = ["ChannelState", "Event", "Peak", "Response", "Snapshot", "Sweep", "Traces"]
