"""The method of Han, Liu, Schnieders and Wong, "Fixed Viewpoint Mirror Surface Reconstruction under an Uncalibrated
Camera", IEEE TIP 2021. Each module holds one stage; `solve` runs them all.
"""

from mirror_recon.calibration.paper.solve import calibrate, surface_points

__all__ = ["calibrate", "surface_points"]
