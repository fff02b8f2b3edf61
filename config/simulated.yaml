# The simulated cell: a 27-inch monitor on a gantry with a wrist, at three poses above the part.
/**:
  ros__parameters:
    size_px: "1920x1080"
    size_m: "0.5976x0.3362"
    joint_names: [slide_x, slide_y, slide_z, wrist_x, wrist_y, wrist_z]
    joint_positions: [0.0, 0.0, 0.21,  0.05, -0.03,  0.00,
                      0.0, 0.0, 0.30, -0.14,  0.16, -0.07,
                      0.0, 0.0, 0.39,  0.17, -0.10,  0.12]
    joint_speed: 0.5
    still_time: 0.2
