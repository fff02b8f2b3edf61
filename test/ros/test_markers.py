import numpy as np
from std_msgs.msg import Header

from mirror_recon.inspection.defects.defect import Defect
from mirror_recon.ros.messages.markers import inspection_markers

POINTS = np.array([[-0.1, -0.1, 0.7], [0.1, 0.1, 0.7]])
PLACE, UP = np.array([0.01, 0.02, 0.7]), np.array([0, 0, -1.0])


def test_each_defect_gets_a_ball_and_a_label_with_no_invented_height():
    dent = Defect("dent", PLACE, UP, -4e-6, 0.006, length=0.006, width=0.005)
    spot = Defect("matt spot", PLACE, UP, 2e-6, 0.0004, length=0.0004, width=0.0003, height_known=False, rejects=True)
    markers = inspection_markers(POINTS, [dent, spot], "fail", Header()).markers
    balls, labels = ([marker for marker in markers if marker.ns == group] for group in ("defects", "labels"))
    assert [label.text for label in labels] == ["matt_spot\n0.4x0.3mm", "dent\n-4.0um\n6x5mm"]
    assert [ball.scale.x for ball in balls] == [0.002, 0.006]  # the spot is enlarged, to be found
    assert balls[0].color.g < 0.2 < balls[1].color.g
    assert balls[0].pose.position.y == 0.02


def test_doubts_are_shown():
    dent = Defect("dent", PLACE, UP, -4e-6, 0.006, height_known=False, steep=True, blind=True)
    texts = [marker.text for marker in inspection_markers(POINTS, [dent], "fail", Header(), 2).markers if marker.text]
    assert texts == ["FAIL", "not_checked:2", "dent\n6x6mm\nsteep\nblind"]
