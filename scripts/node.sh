#!/bin/sh
# Installed as lib/mirror_recon/<node>, where `ros2 run` and launch files look. Starts the node it is named after.
python=$(dirname "$0")/../../bin/python3 # there, if the package lies in a virtual environment
[ -x "$python" ] || python=python3
exec "$python" -m "mirror_recon.ros.nodes.$(basename "$0")" "$@"
