"""What the capture node is doing, on disk, so that the next one can tell what was lost with it."""

from __future__ import annotations

import json
import sys
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path

from mirror_recon.errors import BadInputError
from mirror_recon.files.atomic import cannot_write

_FILE, _LOCK = ".running.json", ".lock"


@dataclass(frozen=True)
class Running:
    """A `command` that was begun, with the action's `goal` in hex, and the name of the `part` once it has one."""

    command: str = ""
    serial: str = ""
    goal: str = ""
    part: str = ""


class Journal:
    """Claims an output folder for as long as the process lives. Two cells in one would mix their parts."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / _FILE
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._claim = (folder / _LOCK).open("a")
        except OSError as problem:
            raise cannot_write(folder, problem) from problem
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError as problem:
                self._claim.close()
                raise BadInputError(
                    f"{folder}: another capture node uses it. Give each cell its own `output`."
                ) from problem
            except OSError:  # a file system without locks
                pass

    def unfinished(self) -> Running | None:
        """The command that was begun and never ended."""
        if not self._path.exists():
            return None
        try:
            content = json.loads(self._path.read_bytes())
            return Running(*(str(content[field.name]) for field in fields(Running)))
        except (OSError, ValueError, LookupError, TypeError):  # as a power cut leaves it
            return Running()

    def note(self, running: Running | None) -> None:
        """None: the command has ended. A full disk is left for the command to meet, so that `reset` still works."""
        draft = self._path.with_suffix(".partial")
        with suppress(OSError):
            if running:
                draft.write_text(json.dumps(vars(running)))
                draft.replace(self._path)
            else:
                self._path.unlink(missing_ok=True)
