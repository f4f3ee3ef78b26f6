"""What is a flash, and what it is called, for boards, streams and files alike."""
