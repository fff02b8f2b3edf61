"""Moved to `mirror_recon.rig.model`."""

from mirror_recon.rig.model import Calibration

__all__ = ["Calibration"]
