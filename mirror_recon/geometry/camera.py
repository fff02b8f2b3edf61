"""Moved to `mirror_recon.rig.camera`."""

from mirror_recon.rig.camera import Camera

__all__ = ["Camera"]
