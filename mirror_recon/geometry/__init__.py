"""Poses, the camera, the display and the records that the other packages exchange."""
