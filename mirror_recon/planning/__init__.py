"""Where to put the part and the display, and what such a rig would measure."""
