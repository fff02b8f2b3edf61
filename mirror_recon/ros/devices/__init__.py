"""The display, the camera and the robot, as the nodes reach them."""
