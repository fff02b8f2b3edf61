#!/usr/bin/env bash
# Install those of the named Debian or Ubuntu packages that are missing: apt_install.sh PACKAGE...
set -euo pipefail
if ! command -v apt-get >/dev/null; then
  echo "Install your system's equivalent of: $*" >&2
  exit 1
fi
missing=()
for package in "$@"; do
  [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
done
((${#missing[@]})) || exit 0

echo "Installing system packages: ${missing[*]}"
as_root=(env DEBIAN_FRONTEND=noninteractive)
((EUID == 0)) || as_root=(sudo "${as_root[@]}")
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
