"""Capture folders: the patterns that were shown, and their photographs."""
