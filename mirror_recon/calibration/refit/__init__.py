"""A saved calibration in another capture: its poses, drift and sag there, and what has changed since."""
