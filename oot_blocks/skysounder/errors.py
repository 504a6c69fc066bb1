"""The library's exceptions. Each message is one line: the file or value, the cause, and the remedy."""

__all__ = [
    "DeviceError",
    "FormatVersionError",
    "InputError",
    "MissingDependencyError",
    "RangeWarning",
    "SkySounderError",
]


class SkySounderError(Exception):
    """Base of every error that the library raises on purpose.

    Parameters
    ----------
    *args
        The message, as for any exception.
    remedy : str, optional
        What to do. It ends the message, and stays apart as ``remedy`` for code that shows it by itself.
        ``cause`` is then the rest.
    """

    def __init__(self, *args: object, remedy: str | None = None) -> None:
        self.cause, self.remedy = str(args[0]) if args else "", remedy
        super().__init__(*(args if remedy is None else [f"{self.cause}; {remedy}"]))


class InputError(SkySounderError, ValueError):
    """A file, setting or argument cannot be used as given."""


class FormatVersionError(InputError):
    """A file was written by a later release."""


class MissingDependencyError(SkySounderError):
    """The job needs a package that is not installed."""


class DeviceError(SkySounderError):
    """A radio or a beam back end refused, stalled or could not be reached."""


class RangeWarning(UserWarning):
    """A model answered outside the range it was made for. ``code`` is that of its caution."""

    code = "extrapolated"


def describe_failure(error: Exception) -> str:
    """One line for an error of ours or of the file system."""
    if isinstance(error, OSError) and error.strerror:
        where = f"{error.filename}: " if error.filename else ""
        return f"{where}{error.strerror}; check the path, its permissions and the free space"
    return " ".join(str(error).splitlines())
