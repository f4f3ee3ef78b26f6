"""Which frame a sample is, and when it was, for boards, streams and files alike."""
