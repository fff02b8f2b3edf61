"""The bundle adjustment of the rig, and its covariance."""
