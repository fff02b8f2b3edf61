# On top of simulated.yaml: the first scan solves the hand-eye problem, and later ones take their poses from TF.
/**:
  ros__parameters:
    flange_frame: tool0
    keep_calibration: true
    joint_positions: [ 0.00,  0.00, 0.21,  0.05, -0.03,  0.00,
                       0.02,  0.00, 0.28, -0.30,  0.25, -0.30,
                      -0.02,  0.01, 0.33,  0.30,  0.20,  0.35,
                       0.00, -0.01, 0.39,  0.10, -0.35,  0.10]
