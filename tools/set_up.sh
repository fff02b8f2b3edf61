#!/usr/bin/env bash
# Make a virtual environment with the package, its test tools and ROS 2: set_up.sh VENV
# ROS 2 is the sourced one, or else comes from wheels. BASE_PYTHON names the interpreter to build on.
set -euo pipefail
cd "$(dirname "$0")/.."
venv=${1:?give the folder for the virtual environment}
base=${BASE_PYTHON:-python3}

holds() { "$base" -c "$1" >/dev/null 2>&1; }
fail() {
  echo "$*" >&2
  exit 1
}

holds 'import sys; assert sys.version_info >= (3, 10)' ||
  fail "$base is not Python 3.10 or newer. Name one that is with BASE_PYTHON=..."
needed=()
holds 'import ensurepip' || needed+=(python3-venv)
command -v g++ >/dev/null || needed+=(g++)
options=()
requirements=(--editable '.[test,lint]')
if [[ -n ${ROS_DISTRO:-} ]]; then
  holds 'import rclpy' ||
    fail "ROS_DISTRO is $ROS_DISTRO, but $base cannot import rclpy. Source ROS 2's setup file, or unset ROS_DISTRO."
  options+=(--system-site-packages)
  # ROS's compiled modules need the major version of NumPy that they were built with.
  if holds 'import numpy; assert numpy.__version__.startswith("1.")'; then requirements+=('numpy<2'); fi
else
  holds 'import sysconfig; open(sysconfig.get_path("include") + "/Python.h")' || needed+=(python3-dev)
fi
if ((${#needed[@]})); then tools/apt_install.sh "${needed[@]}"; fi

echo "Setting up $venv"
[[ -x $venv/bin/pip ]] || "$base" -m venv "${options[@]}" "$venv"
touch "$venv/COLCON_IGNORE"
"$venv/bin/python" -m pip install --quiet --disable-pip-version-check "${requirements[@]}"
[[ -n ${ROS_DISTRO:-} ]] || tools/install_ros_wheels.sh "$venv"
