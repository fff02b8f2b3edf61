"""Between the library's records and ROS messages."""
