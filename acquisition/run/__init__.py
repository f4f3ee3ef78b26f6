"""The pipeline, live and on a file."""
