"""The failures that a user can act on. Each message gives the cause and the remedy."""


class MirrorReconError(Exception):
    """Base of the errors below. `exit_status` is what the command returns."""

    exit_status = 2


class BadInputError(MirrorReconError):
    """A file, an option or a message cannot be used."""


class UndeterminedError(MirrorReconError):
    """The input is valid, but it does not determine the answer."""

    exit_status = 3


class CancelledError(MirrorReconError):
    """Raise this from a progress callback to stop the work that reports to it."""

    exit_status = 130


def out_of_memory(problem: BaseException) -> bool:
    """Whether this is how Python, or OpenCV with its one class for all errors, says so."""
    signs = ("Insufficient memory", "bad_alloc")
    return isinstance(problem, MemoryError) or any(sign in str(problem) for sign in signs)
