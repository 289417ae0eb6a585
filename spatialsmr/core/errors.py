"""The one exception that bad input raises, and the checks and wording that its messages share."""

import errno
from collections.abc import Collection, Iterable


class InputError(ValueError):
    """The data or options cannot be used. The message names the cause and the remedy; commands exit with status 2."""


# How libraries say that memory ran out, when they do not raise MemoryError.
_NO_MEMORY = ("failed to map segment", "can't start new thread", "bad_alloc", "annot allocate", "Unable to mmap")


def explain(error: BaseException | None) -> str | None:
    """The message for a fault of the data or the machine, or None for one of ours, which keeps its traceback."""
    if error is None or isinstance(error, BrokenPipeError):
        return None
    if isinstance(error, InputError):
        return str(error)
    no_memory = isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM
    if no_memory or any(words in str(error) for words in _NO_MEMORY):
        return (
            "There is too little memory. Earlier results are unchanged. Close other programs, or use fewer areas, "
            "periods or causes."
        )
    if isinstance(error, OSError) and error.errno:
        place = f" ({error.filename})" if error.filename else ""
        return f"{error.strerror}{place}. Earlier results are unchanged. Check the disk's free space and permissions."
    return explain(error.__cause__ or error.__context__) if not isinstance(error.__context__, InputError) else None


def list_some(items: Iterable[object], most: int = 8) -> str:
    """Join items for a message, cutting a long list short.

    >>> list_some("abcd", most=2)
    'a, b and 2 more'
    """
    names = [str(item) for item in items]
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(number: float, noun: str, plural: str | None = None) -> str:
    """Write a number with its noun.

    >>> counted(1, "area"), counted(1200, "stratum", "strata")
    ('1 area', '1,200 strata')
    """
    return f"{number:,.10g} {noun if number == 1 else plural or noun + 's'}"


def require_choice(option: str, value: object, choices: Collection[object]) -> None:
    if value not in choices:
        raise InputError(f'Unknown {option} "{value}". Choose one of: {list_some(choices, most=len(choices))}.')


def require_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"The interval level must lie between 0 and 1 (0.95 for 95%), not {level}.")
