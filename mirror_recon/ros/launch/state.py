"""What belongs to one launch, and outlasts each of its nodes."""

from __future__ import annotations

import os
import shutil
import uuid
from pathlib import Path

from mirror_recon.files.text import read_text, write_text
from mirror_recon.ros.launch.graph import config_file, environment
from mirror_recon.ros.settings import NAMESPACE, STATE_VARIABLE


class LaunchState:
    """A folder that is made when it is first written. It is not in /tmp, which is cleaned under a running cell."""

    def __init__(self) -> None:
        home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser().absolute()
        self._folder = home / "mirror_recon" / uuid.uuid4().hex

    def environment(self) -> dict[str, str]:
        """Variables for each node."""
        return environment() | {STATE_VARIABLE: str(self._folder)}

    def rviz_config(self, namespace: str, tf_prefix: str) -> Path:
        """The configuration for the topics and frames of this cell."""
        path = config_file("mirror_recon.rviz")
        if (namespace, tf_prefix) == (NAMESPACE, ""):
            return path
        text = read_text(path).replace(f"{NAMESPACE}/", f"{namespace}/")
        write_text(self._folder / path.name, text.replace("Fixed Frame: ", f"Fixed Frame: {tf_prefix}"))
        return self._folder / path.name

    def remove(self) -> None:
        """When the launch ends."""
        shutil.rmtree(self._folder, ignore_errors=True)
