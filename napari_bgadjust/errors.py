"""The errors and warnings that users are meant to read."""

from collections.abc import Collection


class BgAdjustError(Exception):
    """A failure whose message names the cause and the remedy, and needs no traceback."""


class InputError(BgAdjustError, ValueError):
    """A file, array or setting cannot be used. The message names the cause and the remedy.

    Examples:
        >>> try:
        ...     compare("pre.nii.gz", "lost.nii.gz")
        ... except InputError as error:
        ...     print(error)
        There is no file or folder 'lost.nii.gz'. Check the path.
    """


class NoBrainError(InputError):
    """No brain was found in the first scan. A point of it, as `brain_centre`, may be enough."""


class Cancelled(BgAdjustError):
    """The user stopped the work."""


class FitWarning(UserWarning):
    """The fit finished, but with a fault that may make it misleading."""


def require(condition: object, message: str) -> None:
    """Raise `InputError` with `message` unless `condition` holds."""
    if not condition:
        raise InputError(message)


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise `InputError` unless `value` is one of `choices`."""
    require(value in choices, f"Unknown {name} {value!r}. Choose one of: {', '.join(choices)}.")


NO_MEMORY = "There is not enough memory. Close other programs, or crop the scans to the head."


def is_out_of_memory(error: BaseException) -> bool:
    """Compiled libraries say so in words of their own."""
    signs = (
        "bad_alloc",
        "bad allocation",
        "allocate memory",
        "can't start new thread",
        "map segment",
    )
    return isinstance(error, MemoryError) or any(sign in str(error) for sign in signs)
