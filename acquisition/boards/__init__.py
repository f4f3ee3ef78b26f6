"""BrainFlow: ports, the driver's process, and a board as a source."""
