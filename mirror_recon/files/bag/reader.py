"""Messages from a rosbag2 recording, with errors that a user can act on."""

from __future__ import annotations

from collections.abc import Container, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError
from mirror_recon.files.bag.library import message_types
from mirror_recon.files.formats.image_messages import grey_of

HEADER, STRING = "std_msgs/msg/Header", "std_msgs/msg/String"
IMAGES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")


class Bag:
    """An open recording. Times are those of the recorder, in nanoseconds."""

    def __init__(self, reader: Any, store: Any) -> None:
        self._reader, self._store = reader, store

    def topics(self, *kinds: str) -> list[str]:
        """The topics that have messages of one of these types."""
        return sorted({one.topic for one in self._reader.connections if one.msgtype in kinds and one.msgcount})

    def messages(
        self, topic: str, start: int | None = None, stop: int | None = None, only: Container[int] | None = None
    ) -> Iterator[tuple[int, Any]]:
        """Each time and message from `start` to before `stop`, or `only` those at these times."""
        connections = [one for one in self._reader.connections if one.topic == topic]
        with _damage_explained():
            for connection, time, data in self._reader.messages(connections, start, stop):
                if only is None or time in only:
                    yield time, self._store.deserialize_cdr(data, connection.msgtype)

    def images(
        self, topic: str, start: int, stop: int, only: Container[int] | None = None
    ) -> Iterator[tuple[int, Array]]:
        """As `messages`, with (H, W) grey images."""
        return ((time, grey_of(message)) for time, message in self.messages(topic, start, stop, only))


@contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    """Open a rosbag2 folder, its metadata.yaml, or a single .mcap or .db3 file. Errors do not name it."""
    store = message_types()
    from rosbags.rosbag2 import Reader

    path = path.parent if path.name == "metadata.yaml" else path
    if path.is_dir() and not (path / "metadata.yaml").exists():
        raise BadInputError("has no metadata.yaml. Run `ros2 bag reindex` on it, or give its .mcap or .db3 file.")
    with ExitStack() as stack:
        with _damage_explained():
            reader = stack.enter_context(Reader(path))
        yield Bag(reader, store)


@contextmanager
def _damage_explained() -> Iterator[None]:
    try:
        yield
    except Exception as problem:  # a damaged file can fail in rosbags, SQLite, a decompressor or struct
        cause = str(problem).partition("\n")[0][:200] or type(problem).__name__
        raise BadInputError(
            f"cannot be read as a rosbag2 recording ({cause}). If the recorder was killed, try `ros2 bag reindex` "
            "or `mcap recover`."
        ) from problem
