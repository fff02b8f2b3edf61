import json
import os
from contextlib import contextmanager
from pathlib import Path

import pytest

from mirror_recon.errors import BadInputError
from mirror_recon.files.results.stored_verdict import read_verdict, withdraw_verdict

_NOBODY = 65534


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """By a relative path, which another user can follow too."""
    monkeypatch.chdir(tmp_path)
    Path("inspection.json").write_text(json.dumps({"verdict": "pass", "reasons": ["Good."], "defects": [{}]}))
    Path("report.html").write_text("pass")
    Path("cloud.ply").touch()
    yield Path()
    tmp_path.chmod(0o700)


@contextmanager
def read_only(folder, file_mode):
    """Root may write anywhere, so it gives up that right meanwhile."""
    for path in folder.iterdir():
        path.chmod(file_mode)
    folder.chmod(0o555)
    user = os.geteuid()
    os.seteuid(user or _NOBODY)
    try:
        yield
    finally:
        os.seteuid(user)


def test_the_verdict_goes_and_the_measurement_stays(folder):
    stored = read_verdict(folder)
    assert (stored.verdict, stored.reasons, stored.defects) == ("pass", ("Good.",), 1)
    withdraw_verdict(folder)
    assert [path.name for path in folder.iterdir()] == ["cloud.ply"]


def test_a_read_only_folder_keeps_no_pass(folder):
    with read_only(folder, 0o666), pytest.raises(BadInputError, match="cannot be written"):
        withdraw_verdict(folder)
    assert read_verdict(folder).verdict == "none"
    assert "pass" not in (folder / "report.html").read_text()


def test_a_pass_that_cannot_be_touched_is_called_stale(folder):
    with read_only(folder, 0o444), pytest.raises(BadInputError, match=r"inspection\.json is out of date"):
        withdraw_verdict(folder)


def test_a_damaged_file_is_named(folder):
    (folder / "inspection.json").write_text("[]")
    with pytest.raises(BadInputError, match=r"inspection\.json: is not what an inspection writes"):
        read_verdict(folder)
