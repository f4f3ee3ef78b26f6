"""A session: the window's process, protocols, the simulator and replay."""
