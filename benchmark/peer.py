"""F, the yardstick of speed: the time in which the `fringes` package decodes one pose at 5 MP."""

from __future__ import annotations

import os
import subprocess
import sys
from pathlib import Path

VERSION = "2.1.0"


def peer_seconds() -> float:
    """F as it is now. The first call installs the peer in an environment of its own, and waits for its compiler."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    home = cache / "mirror_recon" / f"fringes-{VERSION}"
    python = home / "bin" / "python"
    # The search paths of ROS would put its NumPy before the peer's, and our limit on threads is not for it.
    ours = ("PYTHONPATH", "LD_LIBRARY_PATH", "OPENBLAS_NUM_THREADS")
    env = {name: value for name, value in os.environ.items() if name not in ours}
    if not any(home.glob("lib/*/site-packages/fringes")):
        subprocess.run([sys.executable, "-m", "venv", home], check=True, env=env)
        subprocess.run([python, "-m", "pip", "install", "-q", f"fringes=={VERSION}"], check=True, env=env)
    script = Path(__file__).with_name("fringes_script.py")
    return float(subprocess.check_output([python, "-I", script], env=env, text=True).split()[-1])
