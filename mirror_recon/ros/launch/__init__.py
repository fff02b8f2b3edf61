"""Which nodes make up a cell, and how they are started without `ros2 launch`."""
