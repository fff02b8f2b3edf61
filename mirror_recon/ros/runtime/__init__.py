"""What the nodes run on: the main loop, parameters, long steps, and calls between nodes."""
