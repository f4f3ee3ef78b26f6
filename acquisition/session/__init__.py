"""From a recording to its sweeps, averages and waves: the one path of the window and the report."""
