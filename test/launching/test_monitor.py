import pytest

from mirror_recon.errors import BadInputError
from mirror_recon.ros.devices.monitor import Monitor, choose

MONITORS = [Monitor("eDP-1", (2560, 1600), (302, 189)), Monitor("HDMI-1", (1920, 1080), (531, 299))]


def test_a_monitor_is_chosen_by_name_or_number():
    assert [choose(MONITORS, wanted) for wanted in ("", "0", "1", "hdmi-1")] == [0, 0, 1, 1]
    with pytest.raises(BadInputError, match=r"'DP-2'.*1: HDMI-1 \(1920x1080\)"):
        choose(MONITORS, "DP-2")


@pytest.mark.parametrize(
    ("size_mm", "size_m"),
    [
        ((531, 299), (0.531, 0.299)),
        ((509, 286), (0.509, 0.286)),
        ((0, 0), None),
        ((160, 90), None),  # an aspect ratio
        ((508, 285), None),  # made up from 96 dots to the inch
        ((518, 324), None),  # a 16:10 panel in a 16:9 mode
    ],
)
def test_only_a_believable_size_is_taken(size_mm, size_m):
    assert Monitor("HDMI-1", (1920, 1080), size_mm).size_m == size_m
