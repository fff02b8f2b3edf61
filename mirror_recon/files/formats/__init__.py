"""Single files: calibrations, correspondences, meshes and clouds."""
