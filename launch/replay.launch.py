"""Replay the capture folder that `replay:=` names."""

from launch import LaunchDescription

from mirror_recon.ros.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("replay")
