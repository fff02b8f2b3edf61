"""From correspondences to the camera and the display poses."""
