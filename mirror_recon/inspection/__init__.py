"""From a measured surface to deviations, defects and a verdict."""
