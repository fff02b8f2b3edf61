"""Measure the shape of mirror-like parts from the reflection of a display."""

__version__ = "0.1.0"
