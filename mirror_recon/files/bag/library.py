"""`rosbags`, which only the recordings need."""

from __future__ import annotations

from typing import Any

from mirror_recon.errors import BadInputError


def message_types() -> Any:
    """The `rosbags` store of the standard messages. Those that we use are the same from Humble to Kilted."""
    try:
        from rosbags.rosbag2 import StoragePlugin  # noqa: F401
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise BadInputError("Bags need the package rosbags. Install it with `pip install 'rosbags>=0.11'`.") from None
    return get_typestore(Stores.ROS2_JAZZY)
