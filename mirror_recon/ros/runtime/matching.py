"""A subscription that follows the quality of service of whoever publishes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy


def subscribe_as_published(node: Node, kind: type, topic: str, callback: Callable[[Any], None], depth: int) -> None:
    """Subscribe reliably to reliable publishers, latched to latched ones, and best-effort to any others.

    Best-effort alone would match them all, but it loses a large image with any one of its hundreds of packets.
    """
    offered = False, False
    subscription = node.create_subscription(kind, topic, callback, _profile(depth, *offered))

    def follow() -> None:
        nonlocal offered, subscription
        offers = [info.qos_profile for info in node.get_publishers_info_by_topic(subscription.topic_name)]
        reliable = all(offer.reliability == ReliabilityPolicy.RELIABLE for offer in offers)
        latched = reliable and all(offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers)
        if offers and (reliable, latched) != offered:
            offered = reliable, latched
            node.destroy_subscription(subscription)
            subscription = node.create_subscription(kind, topic, callback, _profile(depth, *offered))

    node.create_timer(0.25, follow)


def _profile(depth: int, reliable: bool, latched: bool) -> QoSProfile:
    return QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
    )
