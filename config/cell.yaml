# A real cell. Copy this file, fill it in, and pass the copy as params:=FILE.
# `mirror-recon nodes --list` describes every parameter.
/**:
  ros__parameters:
    output: scans
    # Display. Measure the lit picture: an error in size_m scales the whole result.
    monitor: ""
    size_m: ""  # "0.5313x0.2988"
    # Camera
    image_topic: ""  # /camera/image_raw
    camera_info_topic: ""  # /camera/camera_info
    use_camera_info: false
    average: 1
    # Robot. `scan` never moves the arm while there are no joint_positions.
    trajectory_topic: ""  # the active controller's: /scaled_joint_trajectory_controller/joint_trajectory
    # joint_names: [joint_1, joint_2, joint_3, joint_4, joint_5, joint_6]
    # joint_positions: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
    #                   ...]
    # waypoints: [0]  # rows without photographs
    base_frame: base_link
    flange_frame: ""  # tool0
    # Calibration and inspection
    keep_calibration: false
    recipes: ""  # a folder of NAME.yaml
    recipe: ""
    nominal: ""
    tolerance_mm: 0.0
    defect_size_mm: 0.0
