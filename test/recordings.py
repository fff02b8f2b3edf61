"""Bags of a camera that lags, for tests. Each frame is the pattern itself, with noise."""

from dataclasses import dataclass

import cv2
import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer

from mirror_recon.coding.patterns import render
from mirror_recon.files.bag.labels import pattern_label
from mirror_recon.files.bag.library import message_types
from mirror_recon.files.capture.sequence import sequence_content
from mirror_recon.files.yaml_file import yaml_text

STORE = message_types()
START = 1_700_000_000


def new(name, *values):
    return STORE.types[name.replace("/", "/msg/")](*values)


def header(label=""):
    return new("std_msgs/Header", new("builtin_interfaces/Time", 0, 0), label)


def image_message(image, label="", compressed=False):
    if compressed:
        return new("sensor_msgs/CompressedImage", header(label), "png", cv2.imencode(".png", image)[1].ravel())
    return new("sensor_msgs/Image", header(label), *image.shape, "mono8", 0, image.shape[1], image.ravel())


def photograph(pattern, display):
    return 10 + 0.8 * render(pattern, display)[:48, :64]


@dataclass
class Camera:
    """Exposes for a whole `period`, so some frames are mixed. Each arrives `lag` plus up to `jitter` seconds later."""

    period: float = 0.05
    lag: float = 0.25
    jitter: float = 0.0
    drops: float = 0.0
    flicker: float = 0.0


class Recording:
    """A display's timeline, to which the camera's frames are added at the end."""

    def __init__(self, sequence, seed=0):
        self.sequence, self.rng = sequence, np.random.default_rng(seed)
        self.now, self.takes = 1.0, 0
        self.screen = [(-np.inf, np.full((48, 64), 60.0))]
        self.messages = [(0.0, "/mirror_recon/sequence", new("std_msgs/String", yaml_text(sequence_content(sequence))))]

    def picture(self, index):
        return photograph(self.sequence.patterns[index], self.sequence.display)

    def show(self, label, picture, dwell):
        self.screen.append((self.now, picture))
        self.messages.append((self.now + 0.002, "/mirror_recon/pattern_shown", header(label)))
        self.now += dwell * self.rng.uniform(1, 1.05)

    def take(self, pose, dwell, indices=None, gain=1.0):
        """Probes of black and white, the sequence, and then a display that moves while the last pattern stays."""
        self.takes += 1
        for level in (10.0, 214.0):
            self.show(pattern_label(pose, self.takes, None), np.full((48, 64), level), 2 * dwell)
        for index in indices or range(len(self.sequence)):
            self.show(pattern_label(pose, self.takes, index), gain * self.picture(index), dwell)
        self.screen.append((self.now + 0.3 * dwell, np.roll(self.screen[-1][1], 9, (0, 1))))
        self.now += 1.0
        return self

    def film(self, camera, topic="/camera/image_raw", compressed=False):
        changes, arrival = [time for time, _ in self.screen], 0.0
        for start in np.arange(self.rng.uniform(0, camera.period), self.now, camera.period):
            instants = np.searchsorted(changes, start + camera.period * np.linspace(0, 1, 8)) - 1
            light = np.mean([self.screen[at][1] for at in instants], 0) * self.rng.normal(1, camera.flicker)
            image = np.clip(light + self.rng.normal(0.5, 1.5, light.shape), 0, 255).astype(np.uint8)
            arrival = max(arrival + 0.001, start + camera.period + camera.lag + self.rng.uniform(0, camera.jitter))
            if self.rng.random() >= camera.drops:
                self.messages.append((arrival, topic, image_message(image, compressed=compressed)))
        return self

    def save(self, path, storage="MCAP", without=()):
        with Writer(path, version=9, storage_plugin=StoragePlugin[storage]) as writer:
            connections = {}
            for time, topic, message in sorted(self.messages, key=lambda entry: entry[0]):
                if topic not in without:
                    if topic not in connections:
                        connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=STORE)
                    data = STORE.serialize_cdr(message, message.__msgtype__)
                    writer.write(connections[topic], START * 10**9 + int(time * 1e9), data)
        return path
