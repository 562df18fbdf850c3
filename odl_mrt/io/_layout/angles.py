"""A scan's angles: their count, their unit, and the labels that go with them."""

from dataclasses import dataclass

import numpy as np

from odl_mrt._basics.checks import Array, real_array
from odl_mrt._basics.warnings import GeometryWarning, warn_caller
from odl_mrt.io._options import LIST_OVERHEAD, AmbiguousFileError, Options, as_number
from odl_mrt.io._sources import Source

# In radians these steps add up to what looks like a scan in degrees.
_GOLDEN_STEPS = np.pi * (np.sqrt(5) - 1) * np.array([0.5, (np.sqrt(5) - 1) / 2, 1])
_GOLDEN_ROUNDING = 1e-3
# Angles that span this much can be in only one of the two units.
_SPAN_IN_RADIANS, _SPAN_IN_DEGREES = (0.85 * np.pi, 1.05 * 2 * np.pi), (60, 740)
# Rounded labels step a little unevenly. A jump is this many times the lower quartile of the steps.
_JUMP, _SMALLER_STEPS = 1.6, 0.25


@dataclass(frozen=True, eq=False)
class Angles:
    """Angles as they were given: a list, or two ends with or without a count."""

    values: Array
    count: int | None
    is_list: bool
    unit: str | None

    @classmethod
    def of(cls, options: Options) -> "Angles":
        given, unit = options.angles, options.angle_unit
        if isinstance(given, str) and ":" in given:
            numbers = [as_number(part) for part in given.split(":")]
            if None in numbers or len(numbers) > 3 or not all(map(_is_count, numbers[2:])):
                raise ValueError(f"`angles` must be FIRST:LAST or FIRST:LAST:COUNT, got {given!r}")
            ends = real_array("angles", numbers[:2])
            return cls(ends, int(numbers[2] or 0) if numbers[2:] else None, False, unit)
        if as_number(given) is not None:
            raise ValueError(f"`angles` must be FIRST:LAST[:COUNT], a list or a file, got {given}")
        if isinstance(given, Source):
            options.check_size("the angles", LIST_OVERHEAD * given.nbytes)
            label = given.labels.get("units", "").strip().lower()[:3]
            unit = unit or {"deg": "degrees", "°": "degrees", "rad": "radians"}.get(label)
            given = given.whole()
        values = real_array("angles", given).astype(float).squeeze()
        if values.ndim == 2 and values.shape[1] == 2:  # A log, with the views numbered.
            values = _beside_index(values)
        if values.ndim != 1:
            raise ValueError(f"`angles` must list two or more numbers, got shape {values.shape}")
        return cls(values, len(values), True, unit)

    def listed(self, count: int) -> Array:
        """Return the angle of each of `count` stored views, in the unit that they were given in."""
        return self.values if self.is_list else np.linspace(self.values[0], self.values[1], count)

    def pairing(self, labels: Array) -> Array | None:
        """If the labels are these angles in another order, return the order that matches them."""
        if self.count not in (None, len(labels)) or np.ptp(labels) == 0:
            return None
        ours, theirs = self.listed(len(labels)), np.sort(labels)
        # Labels are rounded, but not by a third of a step.
        tolerance = np.median(np.diff(np.unique(theirs))) / 3
        for converted in (ours, np.degrees(ours), np.radians(ours)):
            if np.abs(np.sort(converted) - theirs).max() <= tolerance:
                ranks = np.argsort(np.argsort(converted, kind="stable"))
                return np.argsort(labels, kind="stable")[ranks]
        return None

    def radians(self, count: int, notes: list[str]) -> Array:
        """Return the angle of each of `count` stored views."""
        values, unit = self.listed(count), self.unit
        if unit is None:
            span, step = np.ptp(values), np.median(np.abs(np.diff(values)))
            golden = np.abs(step - _GOLDEN_STEPS).min() < _GOLDEN_ROUNDING
            if _SPAN_IN_RADIANS[0] <= span <= _SPAN_IN_RADIANS[1]:
                unit = "radians"
            elif _SPAN_IN_DEGREES[0] <= span <= _SPAN_IN_DEGREES[1] and not golden:
                unit = "degrees"
            else:
                raise AmbiguousFileError(
                    f"the angles span {span:.4g}, which could be degrees or radians; give "
                    "`angle_unit`"
                )
            notes.append(f"The angles span {span:.4g}, so they are in {unit}.")
        if unit == "degrees" and not self.is_list:
            _check_half_turn(float(np.ptp(values)), count)
        return np.radians(values) if unit == "degrees" else values


def _beside_index(log: Array) -> Array:
    """Return the one of two columns that does not number the views, or both if neither does."""
    is_index = np.array([counts_up(column) for column in log.T])
    if not is_index.all():
        return log[:, ~is_index].squeeze()
    if log[0, 0] != log[0, 1]:
        raise AmbiguousFileError(
            "both columns of `angles` count up by one; give FIRST:LAST instead"
        )
    return log[:, 0]


def _check_half_turn(span: float, count: int) -> None:
    """Warn of ``0:180`` for views that end a step short of 180 degrees, as most scans do."""

    def is_round(steps: int) -> bool:  # In hundredths of a degree.
        return 180 * 100 % steps == 0

    if span == 180 and is_round(count) and not is_round(count - 1):
        message = (
            f"`angles` puts {count} views {180 / (count - 1):.5g} degrees apart, as it includes "
            f"both ends; if they are {180 / count:g} apart, LAST is one step less"
        )
        warn_caller(message, GeometryWarning)


def _is_count(number: float | None) -> bool:
    return number is not None and number >= 2 and number.is_integer()


def counts_up(values: Array) -> bool:
    """Whether numbers go up by one, as an index does."""
    return bool(values[0] >= 0 and values[0] % 1 == 0 and np.all(np.diff(values) == 1))


def runs_one_way(values: Array) -> bool:
    """Whether numbers never rise, or never fall."""
    return bool(np.all(np.diff(values) >= 0) or np.all(np.diff(values) <= 0))


def first_jump(values: Array) -> int | None:
    """Return the place after which sorted labels skip one, if they do."""
    if len(steps := np.diff(values)) == 0:
        return None
    jumps = np.flatnonzero(steps > _JUMP * np.quantile(steps, _SMALLER_STEPS, method="lower"))
    return int(jumps[0]) if len(jumps) else None
