"""Lists in notes and messages."""

from collections.abc import Sequence

_MOST_LISTED = 12


def listed(items: Sequence[object]) -> str:
    """Return the first few items, and how many more there are."""
    shown, more = ", ".join(map(str, items[:_MOST_LISTED])), len(items) - _MOST_LISTED
    return f"{shown} and {more} more" if more > 0 else shown


def numbered(noun: str, numbers: Sequence[object]) -> str:
    """Return ``"pixel 3"`` or ``"pixels 3, 4"``."""
    return f"{noun}{'s' * (len(numbers) > 1)} {listed(numbers)}"
