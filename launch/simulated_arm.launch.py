"""The simulated cell, with hand-eye calibration from the arm's TF."""

from launch import LaunchDescription

from mirror_recon.ros.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("simulated_arm")
