"""Where rays meet a flat or curved screen."""

import numpy as np
import pytest

from mirror_recon import Pose
from mirror_recon.rig.display import Screen


@pytest.mark.parametrize("curvature", [0.0, 0.3, 1.0, -0.2])
def test_a_ray_towards_a_display_point_meets_the_screen_there(curvature):
    rng, screen = np.random.default_rng(0), Screen((0.7, 0.3), terms={"curvature": curvature})
    pose = Pose.from_rotvec(rng.normal(size=3), rng.normal(size=3))
    xy, origins = rng.random((200, 2)) * screen.size, pose.apply(rng.uniform((0, 0, -0.9), (0.7, 0.3, -0.2), (200, 3)))
    met, length = screen.met_by(origins, (screen.points(xy.T, pose).T - origins) / 2, pose)
    assert np.abs(met - xy).max() < 1e-5
    assert length == pytest.approx(2, abs=1e-4)
