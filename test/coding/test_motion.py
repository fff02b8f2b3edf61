from dataclasses import replace

import cv2
import numpy as np
import pytest
from shots import DISPLAY, FRINGES, SCENE, plain, shoot, true_image

from mirror_recon.coding.decoded import DecodedPose, combine
from mirror_recon.coding.decoder import decode_pose
from mirror_recon.coding.validity.motion import room_view
from mirror_recon.errors import BadInputError
from mirror_recon.geometry.pose import Pose
from mirror_recon.simulation.parts import Sheet
from mirror_recon.simulation.scenes import PART_CENTRE, TOWARDS_DISPLAY, bench_scene, facing


def moved(scene, shift=(0, 0, 0), tilt=0.0):
    pose = facing(PART_CENTRE + shift, TOWARDS_DISPLAY - (0, 0, 1)) @ Pose.from_rotvec((tilt, tilt / 2, 0))
    return replace(scene, part=Sheet(scene.part.height, (0.2, 0.14), pose))


def exact_pose(scene, pose, room=None):
    xy = true_image(scene, pose)
    return DecodedPose(np.dstack([xy, 0 * xy[..., 0] + 1e-5]).astype(np.float32), room=room)


@pytest.mark.parametrize("frame", [11, 25, 35])
def test_a_small_tilt_during_a_capture_gives_a_warning(frame):
    decoded = decode_pose(FRINGES, [*plain()[:frame], *shoot(scene=moved(SCENE, tilt=1e-3))[frame:]])
    assert any("moved during the capture" in warning for warning in decoded.warnings)


@pytest.mark.parametrize("frame", [6, 20, 37])
def test_a_large_tilt_during_a_capture_is_an_error(frame):
    with pytest.raises(BadInputError, match="moved"):
        decode_pose(FRINGES, [*plain()[:frame], *shoot(scene=moved(SCENE, tilt=0.02))[frame:]])


@pytest.mark.parametrize(("texture", "shift", "alarm"), [(40, 1.0, True), (40, 0.0, False), (0, 1.0, False)])
def test_a_camera_that_moved_between_poses_shows_in_the_room(texture, shift, alarm):
    rng = np.random.default_rng(0)
    room = 10 + cv2.resize(texture * rng.random((40, 50)), (400, 300), interpolation=cv2.INTER_CUBIC)
    poses = []
    for pose in range(2):
        view = cv2.warpAffine(room, np.array([[1, 0, pose * shift], [0, 1, 0]]), (400, 300), borderMode=1)
        poses.append(exact_pose(bench_scene("ball", (400, 300)), pose, room_view(rng.normal(view, 1))))
    found = combine(poses, DISPLAY.size_m)
    assert ["the camera has moved" in text for text in found.warnings] == [True] * alarm
    assert found.doubts == found.warnings
