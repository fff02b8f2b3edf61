"""From correspondences and a calibration to points, normals and a mesh."""
