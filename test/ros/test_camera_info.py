import numpy as np
import pytest
from sensor_msgs.msg import CameraInfo, RegionOfInterest
from std_msgs.msg import Header

from mirror_recon.errors import BadInputError
from mirror_recon.rig.camera import Camera
from mirror_recon.ros.messages.camera_info import camera_message, camera_of

SENSOR = Camera((2448, 2048), 3500.0, 3510.0, 1230.5, 1011.25, (-0.1, 0.05, 0.001, -0.002, 0.0))


def test_a_camera_comes_back_from_its_message():
    assert camera_of(camera_message(SENSOR, Header()), SENSOR.size, "info") == SENSOR


@pytest.mark.parametrize("binning", [(0, 0), (1, 1), (2, 2), (4, 2)])
@pytest.mark.parametrize("roi", [(0, 0, 0, 0), (400, 128, 1200, 800)])
def test_a_binned_pixel_looks_along_the_middle_of_the_sensor_pixels_that_it_sums(binning, roi):
    info = camera_message(SENSOR, Header())
    info.binning_x, info.binning_y = binning
    info.roi = RegionOfInterest(x_offset=roi[0], y_offset=roi[1], width=roi[2], height=roi[3])
    step = np.maximum(binning, 1)
    size = tuple(int(side) for side in (roi[2:] if roi[2] else SENSOR.size) // step)
    pixel = np.array([17, 230])
    summed = [roi[:2] + pixel * step + offset for offset in np.ndindex(*step)]
    assert camera_of(info, size, "info").rays(pixel) == pytest.approx(SENSOR.rays(np.mean(summed, 0)))


def test_an_all_zero_matrix_means_uncalibrated():
    assert camera_of(CameraInfo(width=640, height=480), (1280, 960), "info") is None


def test_another_size_and_another_lens_model_are_refused():
    info = camera_message(SENSOR, Header())
    with pytest.raises(BadInputError, match=r"/camera/camera_info: describes images of 2448x2048 .* 1224x1024"):
        camera_of(info, (1224, 1024), "/camera/camera_info")
    info.distortion_model = "equidistant"
    with pytest.raises(BadInputError, match="equidistant"):
        camera_of(info, SENSOR.size, "/camera/camera_info")
