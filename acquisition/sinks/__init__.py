"""Where the pipeline's results go."""
