#!/usr/bin/env bash
# Put real ROS 2 (rclpy, Fast DDS, the common messages) and our own types into a virtual environment:
# install_ros_wheels.sh VENV
set -euo pipefail
tools=$(cd "$(dirname "$0")" && pwd)
venv=$(cd "${1:?give the virtual environment}" && pwd)
python=$venv/bin/python

if ! "$python" -m pip install --quiet --disable-pip-version-check -r "$tools/ros-wheels.txt"; then
  echo "The ROS 2 wheels could not be installed for $("$python" -V) on $(uname -sm)." \
    "Source a ROS 2 installation instead, or see docs/install.md." >&2
  exit 1
fi

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export AMENT_PREFIX_PATH=$venv PATH=$venv/bin:$PATH

# Build an interface package into the environment, unless it is there from the same sources: generate FOLDER
generate() {
  local name digest stamp
  name=$(sed -n 's#.*<name>\(.*\)</name>.*#\1#p' "$1/package.xml")
  digest=$(cd "$1" && find . -type f | LC_ALL=C sort | xargs cat "$tools/ros-wheels.txt" | cksum)
  stamp=$venv/share/$name/.sources
  [[ -f $stamp && $(<"$stamp") == "$digest" ]] && return

  echo "Generating $name"
  command -v cmake >/dev/null || "$python" -m pip install --quiet --disable-pip-version-check 'cmake<4'
  # The wheels name include folders of the machine that built them.
  sed -i 's#"/opt/python[^"]*"#""#' "$venv"/share/*/cmake/*generator_pyExport.cmake
  # An earlier build's headers would be found before the new ones.
  rm -rf "${venv:?}/include/${name:?}"
  if ! {
    cmake -S "$1" -B "$scratch/$name" -DCMAKE_PREFIX_PATH="$venv" -DCMAKE_INSTALL_PREFIX="$venv" \
      -DPython3_EXECUTABLE="$python" -DBUILD_TESTING=OFF &&
      cmake --build "$scratch/$name" -j2 --target install
  } >"$scratch/log" 2>&1; then
    tail -n 40 "$scratch/log" >&2
    echo "$name could not be built. It needs g++, make and Python's headers." >&2
    exit 1
  fi
  echo "$digest" >"$stamp"
}

# Those in tools/ are the parts that we use of standard packages that have no wheel.
for manifest in "$tools"/*/package.xml "$tools/../interfaces/package.xml"; do
  generate "$(dirname "$manifest")"
done
