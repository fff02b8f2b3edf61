"""TF: through tf2_ros where ROS provides it, and otherwise over /tf and /tf_static directly."""

from __future__ import annotations

import time
from collections.abc import Iterable
from typing import NamedTuple

import yaml
from geometry_msgs.msg import Point, Quaternion, Transform, TransformStamped, Vector3
from geometry_msgs.msg import Pose as PoseMessage
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from mirror_recon.errors import BadInputError
from mirror_recon.geometry.pose import Pose

try:
    import tf2_ros
except ImportError:
    tf2_ros = None

_Stamps = tuple[int, ...]
"""The times in nanoseconds of the parts of a transform that move. Empty if all of it is static."""


class Edge(NamedTuple):
    """One link of the TF tree."""

    parent: str
    child: str
    parent_from_child: Pose


def pose_of(message: PoseMessage | Transform) -> Pose:
    """The pose in a geometry_msgs Pose or Transform."""
    if isinstance(message, Transform):
        turn, shift = message.rotation, message.translation
    else:
        turn, shift = message.orientation, message.position
    return Pose.from_quaternion((turn.x, turn.y, turn.z, turn.w), (shift.x, shift.y, shift.z))


def pose_message(pose: Pose) -> PoseMessage:
    """The geometry_msgs Pose of `pose`."""
    position = Point(**dict(zip("xyz", map(float, pose.translation), strict=True)))
    orientation = Quaternion(**dict(zip("xyzw", map(float, pose.quaternion), strict=True)))
    return PoseMessage(position=position, orientation=orientation)


class TransformReader:
    """Listens to TF. An executor must spin `node` on another thread while `lookup` waits."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._tree = _BufferTree(node) if tf2_ros else _TopicTree(node)

    def lookup(self, target: str, source: str, timeout: float = 5.0, *, fresh: bool = False) -> Pose:
        """The latest `target_from_source`, within `timeout` seconds.

        With `fresh`, all of it that moves has been published anew since the call, on whatever clock.
        """
        deadline = time.monotonic() + timeout
        first: _Stamps | None = None
        while True:
            if found := self._tree.latest(target.lstrip("/"), source.lstrip("/")):
                pose, stamps = found
                first = stamps if first is None else first
                if not fresh or all(now != before for now, before in zip(stamps, first, strict=False)):
                    return pose
            if time.monotonic() > deadline or not self._node.context.ok():
                cause = "has stopped updating" if found else "has no transform"
                raise BadInputError(
                    f"TF {cause} between {target!r} and {source!r} (waited {timeout:g} s). "
                    "Check both names, and that the driver or robot_state_publisher is running."
                )
            time.sleep(0.01)

    def parent(self, frame: str) -> str | None:
        """The frame's parent, if one has been heard of."""
        return self._tree.parents().get(frame)

    def ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to the root of its tree."""
        return _ancestry(frame, self._tree.parents())

    def root(self, frame: str) -> str:
        """The top of the frame's tree: the frame itself if it has no parent."""
        return self.ancestry(frame)[-1]


class StaticTransforms:
    """Publishes one latched set of edges on /tf_static."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._children: set[str] = set()
        if tf2_ros:
            # Its sendTransform never withdraws an edge, and in Jazzy never updates one.
            self._publisher = tf2_ros.StaticTransformBroadcaster(node).pub_tf
        else:
            self._publisher = node.create_publisher(TFMessage, "/tf_static", _latched(1))

    def publish(self, edges: Iterable[Edge]) -> None:
        """Replace the set with `edges`."""
        transforms = [_stamped(self._node, edge) for edge in edges]
        self._children.update(transform.child_frame_id for transform in transforms)
        self._publisher.publish(TFMessage(transforms=transforms))

    def link(
        self, reader: TransformReader, parent: str, child: str, parent_from_child: Pose, timeout: float = 5.0
    ) -> Edge | None:
        """The edge that puts `child` at this pose and gives no frame a second parent.

        It holds the top of the child's tree, such as a camera driver's `camera_link`. None means that
        other publishers already connect the two frames.
        """
        ancestry = reader.ancestry(child)
        top = next((frame for frame in ancestry if frame in self._children), ancestry[-1])
        if top in reader.ancestry(parent):
            return None
        child_from_top = reader.lookup(child, top, timeout) if top != child else Pose.identity()
        return Edge(parent, top, parent_from_child @ child_from_top)


class MovingTransforms:
    """Publishes edges on /tf."""

    def __init__(self, node: Node) -> None:
        self._node = node
        if tf2_ros:
            self._send = tf2_ros.TransformBroadcaster(node).sendTransform
        else:
            publisher = node.create_publisher(TFMessage, "/tf", 100)
            self._send = lambda transforms: publisher.publish(TFMessage(transforms=transforms))

    def publish(self, edges: Iterable[Edge]) -> None:
        """Tell where the frames are now."""
        self._send([_stamped(self._node, edge) for edge in edges])


class _BufferTree:
    """The tree in a tf2_ros buffer."""

    def __init__(self, node: Node) -> None:
        self._buffer = tf2_ros.Buffer()
        self._listener = tf2_ros.TransformListener(self._buffer, node)

    def parents(self) -> dict[str, str]:
        frames = yaml.load(self._buffer.all_frames_as_yaml(), yaml.BaseLoader) or {}  # names stay text
        return {child: entry["parent"] for child, entry in frames.items()}

    def latest(self, target: str, source: str) -> tuple[Pose, _Stamps] | None:
        try:
            found = self._buffer.lookup_transform(target, source, Time())
        except tf2_ros.TransformException:
            return None
        stamp = Time.from_msg(found.header.stamp).nanoseconds
        return pose_of(found.transform), (stamp,) if stamp else ()


class _TopicTree:
    """The latest transform of each frame, straight from the topics."""

    def __init__(self, node: Node) -> None:
        self._edges: dict[str, tuple[TransformStamped, bool]] = {}
        group = MutuallyExclusiveCallbackGroup()
        node.create_subscription(TFMessage, "/tf", lambda m: self._hear(m, True), 100, callback_group=group)
        node.create_subscription(
            TFMessage, "/tf_static", lambda m: self._hear(m, False), _latched(100), callback_group=group
        )

    def _hear(self, message: TFMessage, moves: bool) -> None:
        for edge in message.transforms:
            turn = edge.transform.rotation
            if abs(turn.x**2 + turn.y**2 + turn.z**2 + turn.w**2 - 1) < 0.01:  # tf2 drops the others too
                self._edges[edge.child_frame_id.lstrip("/")] = (edge, moves)

    def parents(self) -> dict[str, str]:
        return {child: edge.header.frame_id.lstrip("/") for child, (edge, _) in self._edges.copy().items()}

    def latest(self, target: str, source: str) -> tuple[Pose, _Stamps] | None:
        parents = self.parents()
        above_target, above_source = _ancestry(target, parents), _ancestry(source, parents)
        common = next((frame for frame in above_source if frame in above_target), None)
        if common is None:
            return None
        from_target, target_stamps = self._chain(above_target[: above_target.index(common)])
        from_source, source_stamps = self._chain(above_source[: above_source.index(common)])
        return from_target.inverse() @ from_source, target_stamps + source_stamps

    def _chain(self, frames: list[str]) -> tuple[Pose, _Stamps]:
        """The pose of the first frame in the parent of the last."""
        pose, stamps = Pose.identity(), []
        for frame in frames:
            edge, moves = self._edges[frame]
            pose = pose_of(edge.transform) @ pose
            if moves:
                stamps.append(Time.from_msg(edge.header.stamp).nanoseconds)
        return pose, tuple(stamps)


def _stamped(node: Node, edge: Edge) -> TransformStamped:
    pose = pose_message(edge.parent_from_child)
    shift = Vector3(x=pose.position.x, y=pose.position.y, z=pose.position.z)
    return TransformStamped(
        header=Header(stamp=node.get_clock().now().to_msg(), frame_id=edge.parent),
        child_frame_id=edge.child,
        transform=Transform(translation=shift, rotation=pose.orientation),
    )


def _ancestry(frame: str, parents: dict[str, str]) -> list[str]:
    frames = [frame]
    while (parent := parents.get(frames[-1])) and parent not in frames:
        frames.append(parent)
    return frames


def _latched(depth: int) -> QoSProfile:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)
