"""The search for an initial rig, with no hint from the user."""
