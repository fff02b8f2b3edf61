# Replay a capture folder: take all its poses and solve, as soon as the nodes are up.
/**:
  ros__parameters:
    autostart: true
