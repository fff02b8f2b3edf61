"""Local flaws: where they are, of what kind, and how large."""
