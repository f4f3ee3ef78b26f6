"""EDF and BDF, both ways."""
