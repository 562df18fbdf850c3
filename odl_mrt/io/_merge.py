"""The one place where the user's options meet what the file says."""

from dataclasses import dataclass
from typing import Any

from odl_mrt.io._contents import Contents
from odl_mrt.io._options import Options

# What the file says of the second goes with its own first, and so not with the user's.
_DEPENDENT = {"angles": "angle_unit", "spacing": "row_spacing"}


@dataclass(frozen=True, eq=False)
class Resolved(Options):
    """The options in force, and where each came from. Those that are None are left to the data."""

    by_user: frozenset[str] = frozenset()
    from_file: frozenset[str] = frozenset()


def resolve_options(contents: Contents, given: Options) -> Resolved:
    """Lay the user's options over the file's, with the arrays that they name in place of names."""
    users = {name: value for name, value in vars(given).items() if value is not None}
    overruled = {*users, *(_DEPENDENT.get(name) for name in users)}
    stated = {k: v for k, v in contents.stated.items() if v is not None and k not in overruled}
    merged: dict[str, Any] = stated | users | contents.named
    return Resolved(**merged, by_user=frozenset(users), from_file=frozenset(stated))
