"""From files to the content of a report, and from that to CSV."""

__all__: list[str] = []
