"""Moved to `mirror_recon.rig.light_paths` and `mirror_recon.geometry.vectors`."""

from mirror_recon.geometry.vectors import direction, inner, mirror_normals
from mirror_recon.rig.light_paths import LightPaths

__all__ = ["LightPaths", "direction", "inner", "mirror_normals"]
