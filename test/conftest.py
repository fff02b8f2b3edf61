import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data, which is no part of the project."""
    folder = Path(os.environ.get("MIRROR_RECON_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
    if not (folder / "heliostat").is_dir():
        pytest.skip("the public data is absent; set MIRROR_RECON_DATA to its folder")
    return folder
