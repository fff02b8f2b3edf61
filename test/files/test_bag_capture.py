import numpy as np
import pytest

from mirror_recon.coding.patterns import make_sequence
from mirror_recon.errors import BadInputError
from mirror_recon.files.bag.capture import extract_capture, is_bag
from mirror_recon.files.bag.labels import parse_label, parse_take, pattern_label
from mirror_recon.files.capture.folder import read_capture
from mirror_recon.geometry.display import Display

pytest.importorskip("rosbags")
from recordings import Camera, Recording, image_message, photograph

SEQUENCE = make_sequence(Display((96, 64), (0.3, 0.2)))


def errors(folder, gain=1.0):
    """For each pose and frame, the RMS difference from the right picture, after flicker. NaN if it is missing."""
    capture = read_capture(folder)

    def error(image, pattern):
        right = gain * photograph(pattern, capture.sequence.display)
        return np.std(image - right * np.clip(image.mean() / right.mean(), 0.9, 1.1)) + abs(
            image.mean() / right.mean() - 1
        )

    frames = [zip(capture.photographs(pose), capture.sequence.patterns, strict=True) for pose in capture.poses]
    return np.array([[np.nan if image is None else error(image, shown) for image, shown in pose] for pose in frames])


@pytest.mark.parametrize(
    ("camera", "dwell"),
    [
        (Camera(lag=0.0), 0.16),
        (Camera(lag=0.25), 0.16),
        (Camera(lag=2.0), 0.16),
        (Camera(lag=0.25, drops=0.1, flicker=0.02), 0.3),
        (Camera(lag=0.05, jitter=0.2), 0.4),
    ],
    ids=["no lag", "five frames", "two seconds", "drops and flicker", "one to five frames"],
)
def test_each_pattern_gets_a_frame_that_shows_it(tmp_path, camera, dwell):
    bag = Recording(SEQUENCE).take(0, dwell).film(camera).save(tmp_path / "bag")
    assert extract_capture(bag, tmp_path / "capture") == ()
    assert errors(tmp_path / "capture").shape == (1, len(SEQUENCE))
    assert errors(tmp_path / "capture").max() < 2.5


@pytest.mark.parametrize(("storage", "file"), [("SQLITE3", ""), ("SQLITE3", "bag.db3"), ("MCAP", "bag.mcap")])
def test_both_storages_and_compressed_images(tmp_path, storage, file):
    recording = Recording(SEQUENCE).take(0, 0.2).film(Camera(), "/camera/image_raw/compressed", compressed=True)
    bag = recording.save(tmp_path / "bag", storage) / file
    assert is_bag(bag)
    extract_capture(bag, tmp_path / "capture")
    assert not is_bag(tmp_path / "capture")
    assert errors(tmp_path / "capture").max() < 2.5


def test_sweeping_stripes(tmp_path):
    sequence = make_sequence(SEQUENCE.display, "sweep")
    extract_capture(Recording(sequence).take(0, 0.2).film(Camera()).save(tmp_path / "bag"), tmp_path / "capture")
    assert errors(tmp_path / "capture").max() < 2.5


def test_a_triggered_camera_with_one_late_frame_a_pattern(tmp_path):
    recording = Recording(SEQUENCE).take(0, 0.2)
    for time, picture in recording.screen[1:-1]:
        recording.messages.append((time + 0.5, "/image", image_message(picture.astype(np.uint8))))
    (warning,) = extract_capture(recording.save(tmp_path / "bag"), tmp_path / "capture")
    assert "one frame a pattern" in warning
    assert errors(tmp_path / "capture").max() < 1


def test_a_pattern_whose_frames_were_lost_is_left_out(tmp_path):
    recording = Recording(SEQUENCE).take(0, 0.2).film(Camera())
    lost = recording.screen[3 + 7][0] + 0.25
    recording.messages = [m for m in recording.messages if "image" not in m[1] or not 0 < m[0] - lost < 0.25]
    extract_capture(recording.save(tmp_path / "bag"), tmp_path / "capture")
    found = errors(tmp_path / "capture")[0]
    assert np.flatnonzero(np.isnan(found)).tolist() == [7]
    assert np.nanmax(found) < 2.5


def test_the_last_part_and_its_last_whole_takes_count(tmp_path):
    recording = Recording(SEQUENCE).take(0, 0.16).take(1, 0.16)
    recording.take(0, 0.16).take(0, 0.16, gain=0.5).take(1, 0.16, indices=range(9))
    warnings = extract_capture(recording.film(Camera()).save(tmp_path / "bag"), tmp_path / "capture")
    assert ["several parts" in warnings[0], "part of pose_1" in warnings[1]] == [True, True]
    assert errors(tmp_path / "capture", gain=0.5).shape == (1, len(SEQUENCE))
    assert errors(tmp_path / "capture", gain=0.5).max() < 2.5


def test_frames_that_the_capture_node_paired_need_no_camera_topic(tmp_path):
    recording = Recording(SEQUENCE)
    for index in range(len(SEQUENCE)):
        message = image_message(recording.picture(index).astype(np.uint8), pattern_label(0, 5, index))
        recording.messages.append((1 + index / 10, "/mirror_recon/frames", message))
    extract_capture(recording.save(tmp_path / "bag"), tmp_path / "capture")
    assert errors(tmp_path / "capture").max() < 1


def test_the_camera_must_be_named_if_there_are_two(tmp_path):
    bag = (
        Recording(SEQUENCE).take(0, 0.16).film(Camera(), "/left").film(Camera(period=0.1), "/slow").save(tmp_path / "b")
    )
    for topic, cause in ((None, "several cameras.*/left, /slow"), ("/right", "no images on /right")):
        with pytest.raises(BadInputError, match=cause):
            extract_capture(bag, tmp_path / "capture", image_topic=topic)
    extract_capture(bag, tmp_path / "capture", image_topic="left")
    assert errors(tmp_path / "capture").max() < 2.5


@pytest.mark.parametrize(
    ("camera", "dwell", "without", "cause"),
    [
        (Camera(), 0.16, "/mirror_recon/sequence", "no messages on /mirror_recon/sequence"),
        (Camera(), 0.16, "/mirror_recon/pattern_shown", "no messages on /mirror_recon/pattern_shown"),
        (Camera(), 0.16, "/camera/image_raw", "no messages on a camera's topic"),
        (Camera(lag=30), 0.16, "", "do not follow the patterns"),
        (Camera(lag=5.5), 0.16, "", "do not follow the patterns"),
        (Camera(), 0.1, "", "three frames or more"),
    ],
)
def test_a_recording_that_cannot_be_paired_is_refused(tmp_path, camera, dwell, without, cause):
    bag = Recording(SEQUENCE).take(0, dwell).film(camera).save(tmp_path / "bag", without=[without])
    with pytest.raises(BadInputError, match=f"^{bag}: .*{cause}"):
        extract_capture(bag, tmp_path / "capture")


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_damaged_bags_are_named(tmp_path, storage):
    bag = Recording(SEQUENCE).take(0, 0.16).film(Camera()).save(tmp_path / "bag", storage)
    file = next(bag.glob("bag.*"))
    whole = file.read_bytes()
    for length in (0, 9, len(whole) // 2):
        file.write_bytes(whole[:length])
        with pytest.raises(BadInputError, match=f"^{bag}: .*cannot be read"):
            extract_capture(bag, tmp_path / "capture")
    (bag / "metadata.yaml").unlink()
    with pytest.raises(BadInputError, match="reindex"):
        extract_capture(bag, tmp_path / "capture")


def test_labels():
    assert parse_label(pattern_label(2, 10**18, 0)) == (2, 10**18, 0)
    assert parse_take(pattern_label(2, 7, None)) == (2, 7)
    assert [parse_label(text) for text in ("", "camera", pattern_label(2, 7, None), "pose_-1/take_1/frame_1")] == [
        None
    ] * 4
