"""A capture folder from a rosbag2 recording, in MCAP or sqlite3."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mirror_recon import limits
from mirror_recon.coding.recorded import LONGEST_LAG_S, Stream, pair
from mirror_recon.coding.sequence import PatternSequence
from mirror_recon.errors import BadInputError
from mirror_recon.files.bag.labels import parse_label
from mirror_recon.files.bag.reader import HEADER, IMAGES, STRING, Bag, open_bag
from mirror_recon.files.capture.images import write_image
from mirror_recon.files.capture.sequence import SEQUENCE_FILE, sequence_from, write_sequence
from mirror_recon.files.text import named
from mirror_recon.files.yaml_file import parse_yaml
from mirror_recon.progress import Progress, silent
from mirror_recon.surface.viewing import PIXEL_IMAGES

_NOT_CAMERAS = ("pattern", "frames", "correspondences", *PIXEL_IMAGES)


class _Showing(NamedTuple):
    """When a frame of the sequence came on the display and when it went, in the recorder's nanoseconds."""

    start: int
    end: int


_Take = dict[int, _Showing]
"""One capture of a pose, by the index in the sequence, in order of time."""


def is_bag(path: Path) -> bool:
    """Whether `path` is a rosbag2 folder or one of its files."""
    if path.is_dir():
        return not (path / SEQUENCE_FILE).exists() and any(is_bag(file) for file in path.iterdir() if file.is_file())
    return path.suffix in (".mcap", ".db3") or path.name == "metadata.yaml"


def extract_capture(
    bag: Path, folder: Path, *, image_topic: str | None = None, progress: Progress = silent
) -> tuple[str, ...]:
    """Write the recording's last part into the empty `folder` as a capture, and return warnings.

    The capture node's `frames` are paired already. They are used unless `image_topic` names a camera.
    """
    warnings: list[str] = []
    with named(bag), open_bag(bag) as recording:
        namespace, sequence = _sequence(recording)
        paired = not image_topic and f"{namespace}/frames" in recording.topics(*IMAGES)
        topic = f"{namespace}/frames" if paired else _camera_topic(recording, namespace, image_topic)
        labels = _labels(recording, topic if paired else f"{namespace}/pattern_shown")
        takes = _last_part(_takes(labels, len(sequence)), len(sequence), warnings)
        limits.check_count(len(takes), limits.MAX_POSES, "poses", topic)
        write_sequence(folder / SEQUENCE_FILE, sequence)
        for count, (pose, take) in enumerate(takes.items()):
            progress("Reading the bag", count / len(takes))
            with named(f"{topic} at pose_{pose}"):
                if paired:
                    wanted = {showing.start: index for index, showing in take.items()}
                else:
                    wanted = _paired(recording, topic, sequence, take, warnings)
                for time, image in recording.images(topic, min(wanted), max(wanted) + 1, only=wanted):
                    write_image(folder / f"pose_{pose}" / sequence.names[wanted[time]], image)
    progress("Reading the bag", 1.0)
    return tuple(dict.fromkeys(warnings))


def _sequence(recording: Bag) -> tuple[str, PatternSequence]:
    """The namespace of the nodes, and what they showed."""
    topics = [topic for topic in recording.topics(STRING) if topic.endswith("/sequence")]
    texts = {message.data for topic in topics for _, message in recording.messages(topic)}
    if not texts:
        raise _lacks("/mirror_recon/sequence")
    if len(topics) > 1 or len(texts) > 1:
        raise BadInputError("holds several different sequences of patterns. Record one cell and one part a bag.")
    return topics[0].rpartition("/")[0], sequence_from(parse_yaml(texts.pop(), topics[0]))


def _camera_topic(recording: Bag, namespace: str, given: str | None) -> str:
    ours = [f"{namespace}/{name}" for name in _NOT_CAMERAS]
    cameras = [topic for topic in recording.topics(*IMAGES) if topic not in ours]
    if not cameras:
        raise _lacks("a camera's topic")
    if given:
        candidates = [topic for topic in cameras if topic.strip("/") == given.strip("/")]
    else:
        candidates = [topic for topic in cameras if topic.rpartition("/")[0] not in cameras]  # raw before compressed
    if len(candidates) != 1:
        cause = f"has no images on {given}" if given else "holds several cameras"
        raise BadInputError(f"{cause}. Give --image-topic as one of {', '.join(cameras)}.")
    return candidates[0]


def _labels(recording: Bag, topic: str) -> list[tuple[int, str]]:
    """The time and the label of each message of `pattern_shown` or `frames`."""
    if topic not in recording.topics(HEADER, *IMAGES):
        raise _lacks(topic)
    return [(time, getattr(message, "header", message).frame_id) for time, message in recording.messages(topic)]


def _takes(labels: list[tuple[int, str]], length: int) -> Iterator[tuple[int, _Take]]:
    """Each take with the number of its pose. Of a frame that was shown again, the last showing counts."""
    ends = [time for time, _ in labels[1:]] + [np.iinfo(np.int64).max]
    shown = [(parse_label(text), _Showing(time, end)) for (time, text), end in zip(labels, ends, strict=False)]
    frames = [(label, showing) for label, showing in shown if label and label.frame < length]
    for (pose, _), group in groupby(frames, lambda entry: entry[0][:2]):
        take = {label.frame: showing for label, showing in group}
        yield pose, dict(sorted(take.items(), key=lambda entry: entry[1]))


def _last_part(takes: Iterable[tuple[int, _Take]], length: int, warnings: list[str]) -> dict[int, _Take]:
    """The last whole take of each pose. A new part begins where the number of the pose falls."""
    part: dict[int, _Take] = {}
    unfinished = set()
    for pose, take in takes:
        if length - 1 not in take or len(take) < 0.9 * length:
            unfinished.add(pose)
            continue
        if pose < max(part, default=0):
            warnings.append("The bag holds several parts. Only the last one is measured.")
            part = {}
        part[pose] = take
    if not part:
        raise BadInputError("holds no whole capture of a pose. Start recording before `capture`, and stop after it.")
    warnings += [
        f"The bag holds only a part of pose_{pose}, which is left out." for pose in sorted(unfinished - {*part})
    ]
    return part


def _paired(recording: Bag, topic: str, sequence: PatternSequence, take: _Take, warnings: list[str]) -> dict[int, int]:
    """The index in the sequence of each camera frame that is to be used, by its time."""
    origin = min(take.values()).start
    shown, replaced = (np.array(list(take.values()), np.int64).T - origin) / 1e9
    # The last pattern may stay on while the display moves away.
    replaced[-1] = min(replaced[-1], shown[-1] + np.max((replaced - shown)[:-1], initial=0.0))
    times = []

    def frames() -> Iterator[tuple[float, np.ndarray]]:
        for time, image in recording.images(topic, origin - 10**9, origin + int(1e9 * (replaced[-1] + LONGEST_LAG_S))):
            times.append(time)
            yield (time - origin) / 1e9, image

    pairing = pair(Stream.of(frames()), [sequence.patterns[index] for index in take], shown, replaced)
    if not pairing.checked:
        warnings.append("The bag has about one frame a pattern. Unless the camera was triggered, some may be mixed.")
    return {times[frame]: index for index, frame in zip(take, pairing.frames, strict=True) if frame >= 0}


def _lacks(what: str) -> BadInputError:
    return BadInputError(
        f"has no messages on {what}. Record /mirror_recon/sequence with either /mirror_recon/frames, "
        "or the camera's topic and /mirror_recon/pattern_shown."
    )
