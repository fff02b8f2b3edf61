"""Leave out the observations whose light did not come straight from the display."""

from __future__ import annotations

from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.pixel_status import Status
from mirror_recon.geometry.second_reflections import suspects
from mirror_recon.rig.model import Calibration
from mirror_recon.surface.ledger import Ledger
from mirror_recon.surface.triangulation import Rays, drop_outliers


def screen(
    seen: Correspondences, rig: Calibration, rays: Rays, noise: float, ledger: Ledger, *, dense: bool, fewest_views: int
) -> list[str]:
    """Change `rays` so that outliers, and the pixels around whole areas of them, are not used. Return warnings.

    A pixel may lose its worst view and stay, if `fewest_views` are left.
    """
    ledger.start(rays.used)
    if rays.views.max() < 2:
        return []
    excess = drop_outliers(seen, rig, rays, noise, fewest_views)
    ledger.keep_only(rays.used, Status.POSES_DISAGREE)
    if not dense or not (near := suspects(seen.pixels, excess, rays.views)).any():
        return []
    rays.views[near], rays.used[:, near] = 0, False
    ledger.keep_only(rays.used, Status.NEAR_SECOND_REFLECTION)
    return [
        "In an area of the part the poses disagree. The data do not tell why: it may be a steep flaw, light that is "
        "reflected twice, or a part that changed between poses. The area was left out, with the pixels around it "
        "that cannot be checked."
    ]
