"""Parts, ray tracing and rig planning."""
