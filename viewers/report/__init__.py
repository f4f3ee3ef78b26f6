"""The PDF report. `content` is plain data; only `pdf` loads matplotlib."""

__all__: list[str] = []
