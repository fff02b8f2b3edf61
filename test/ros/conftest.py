"""Starts the nodes as separate processes, in a DDS domain of their own on loopback."""

from contextlib import ExitStack
from importlib.util import find_spec

import pytest


@pytest.fixture
def private_ros(monkeypatch):
    from mirror_recon.ros.client import private_domain

    for name, value in private_domain().items():
        monkeypatch.setenv(name, value)


@pytest.fixture
def start(private_ros, tmp_path):
    """`start(kind, **arguments)` gives a running `Cell`. The nodes' log is shown when a test fails."""
    from running import Cell

    with ExitStack() as stack:
        yield lambda kind, **arguments: stack.enter_context(Cell(kind, tmp_path, arguments))


class WithoutRos(pytest.Module):
    def collect(self):
        pytest.skip("ROS 2 is not installed")


def pytest_pycollect_makemodule(module_path, parent):
    return None if find_spec("rclpy") else WithoutRos.from_parent(parent, path=module_path)
