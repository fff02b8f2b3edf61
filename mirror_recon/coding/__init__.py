"""Patterns to show, and their decoders."""
