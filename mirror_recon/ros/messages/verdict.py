"""The message on `verdict`."""

from __future__ import annotations

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from mirror_recon.files.results.stored_verdict import NO_VERDICT, StoredVerdict

_LEVELS = {"pass": DiagnosticStatus.OK, "undecided": DiagnosticStatus.WARN, "fail": DiagnosticStatus.ERROR}


def verdict_message(stored: StoredVerdict) -> DiagnosticStatus:
    """The verdict of the part in `stored.folder`."""
    values = [("defects", str(stored.defects)), ("folder", str(stored.folder))]
    values += [("serial", stored.serial), ("recipe", stored.recipe)]
    for key, texts in (("reason", stored.reasons), ("warning", stored.warnings), ("unchecked", stored.unchecked)):
        values += [(key, text) for text in texts]
    level = _LEVELS.get(stored.verdict, DiagnosticStatus.STALE)
    status = DiagnosticStatus(level=level, name=stored.folder.name, message=stored.verdict)
    status.values = [KeyValue(key=key, value=value) for key, value in values]
    return status


def no_verdict_message(reason: str, **more: object) -> DiagnosticStatus:
    """It names no part, so a client that waits for its part's name goes on waiting."""
    values = [KeyValue(key=key, value=str(value)) for key, value in {"reason": reason, **more}.items()]
    return DiagnosticStatus(level=DiagnosticStatus.STALE, message=NO_VERDICT, values=values)
