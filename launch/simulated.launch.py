"""The simulated cell."""

from launch import LaunchDescription

from mirror_recon.ros.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("simulated")
