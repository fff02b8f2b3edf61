"""The sweeping stripe of the paper."""
