"""XDF, the file format of LSL: its chunks, its streams' headers, its clocks, and a reader."""
