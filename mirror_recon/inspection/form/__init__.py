"""The form against a nominal mesh: alignment by ICP, deviations and the tolerance."""
