"""What the nodes do with a live display, camera and arm. Nothing here imports ROS."""
