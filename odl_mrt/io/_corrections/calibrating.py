"""From stored readings to line integrals; and settling how, from the options and a few rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from odl_mrt._checks import Array, finite, real_array
from odl_mrt.io._axes import field_axes
from odl_mrt.io._contents import IMAGE_AXES, Contents
from odl_mrt.io._corrections.air import air_level
from odl_mrt.io._corrections.exposures import Exposures
from odl_mrt.io._corrections.fields import NO_BEAM, Flats, robust_mean
from odl_mrt.io._corrections.findings import MOST_SATURATED, count_saturated, warn_of_saturation
from odl_mrt.io._corrections.folded_fields import Field, centred, is_placeholder, unfolded_fields
from odl_mrt.io._corrections.readings import failing_pixels, fill, find_kind, stuck_pixels
from odl_mrt.io._frames import Frames, Unpacked
from odl_mrt.io._options import AmbiguousFileError, Options, as_number
from odl_mrt.io._sources import DamagedFileError, Loaded, Source

_NXTOMO_KEYS = {"flat": 1, "dark": 2}


@dataclass(frozen=True, eq=False)
class Calibration:
    """How stored readings become line integrals, or centred folded readings."""

    kind: str
    exposures: Exposures
    #: Of counts, folded or not. Plain frames are final: one for all views, or one for each.
    flat: Flats | Frames | float | None = None
    dark: Frames | float = 0.0
    #: What is subtracted last: the air level, for all views or each; or the folded range's middle.
    level: Array | float = 0.0
    dead_pixels: tuple[int, ...] = ()
    finds_stuck: bool = True
    #: λ of folded counts. They may be stored in any range of width 2λ, as counts are unsigned.
    threshold: float | None = None

    def __call__(self, readings: Array, rows: range) -> tuple[Array, Array]:
        """Return the views of all stored frames as (angle, row, pixel), and which are dead."""
        # Averaging comes before the logarithm, which would turn noise into bias.
        values = self.attenuation(self.exposures.combine(self.relative(readings, rows)))
        dead = ~np.isfinite(values)
        if self.kind == "counts":
            dead |= failing_pixels(dead[~self.exposures.empty])
        if self.finds_stuck:
            dead |= stuck_pixels(readings[self.exposures.first])
        dead[..., list(self.dead_pixels)] = True
        values -= np.reshape(self.level, (-1, 1, 1))
        if self.threshold is not None:
            values = centred(values, self.threshold)
            # A pixel that drops out reads zero, which a sound one does only by chance.
            dead |= failing_pixels(values == 0) | np.isnan(self.fields(rows, values.shape[2])[0])
        if self.kind == "folded":
            values[dead] = 0
        elif dead.any():
            fill(values, dead)
        return values, dead

    def dark_frame(self, rows: range) -> Array:
        if isinstance(self.dark, Frames):
            return robust_mean(self.dark.read(rows), flickers=False)
        return np.array(self.dark)

    def beam(self, dark: Array, rows: range, projections: Array | None = None) -> Array:
        """Return the flat less the dark field, and NaN where that is not positive."""
        if isinstance(self.flat, Flats):
            return self.flat.beam(dark, rows, projections)
        assert self.flat is not None
        beam = (self.flat.read(rows) if isinstance(self.flat, Frames) else self.flat) - dark
        return np.where((beam > 0) & (beam < np.inf), beam, np.nan)

    def fields(self, rows: range, num_pixels: int) -> tuple[Array, Array]:
        """Return the flat and the dark field that relate the views' counts to line integrals.

        Both are (1, row, pixel), but a beam that changes has a flat for each view. The flat takes
        in the air level, and is NaN in pixels that see no beam.
        """
        dark = self.dark_frame(rows) + np.zeros((1, len(rows), num_pixels))
        beam = self.beam(dark[0], rows) + np.zeros(dark.shape)
        if len(beam) > 1:
            beam = beam[self.exposures.first]
        if self.kind == "counts":
            beam = beam * np.exp(-np.reshape(self.level, (-1, 1, 1)))
        return dark + beam, np.broadcast_to(dark, (1, *beam.shape[1:]))

    def relative(self, readings: Array, rows: range) -> Array:
        """Return a copy of the readings; counts, as parts of the open beam."""
        single = readings.dtype.kind == "f" and readings.dtype.itemsize <= 4
        values: Array = readings.astype(np.float32 if single else np.float64, order="C")
        if self.kind == "counts":
            dark = self.dark_frame(rows)
            with np.errstate(all="ignore"):
                values -= dark
                values /= self.beam(dark, rows, values)
        return values

    def attenuation(self, relative: Array) -> Array:
        """Turn `relative` counts into line integrals, in place."""
        if self.kind == "counts":
            with np.errstate(all="ignore"):
                np.negative(np.log(relative, out=relative), out=relative)
        return relative


def calibrate(
    contents: Contents,
    frames: Frames,
    exposures: Exposures,
    sample: tuple[Array, range],
    options: Options,
    notes: list[str],
) -> Calibration:
    """Return the corrections; `sample` is some rows of every stored frame, and those rows."""
    flat, dark = (_field(name, contents, frames, options) for name in ("flat", "dark"))
    has_fields = flat is not None or dark is not None
    is_raw_scan = not contents.corrected and options.angles is not None
    dead_pixels = _pixels(options.dead, frames.shape[2])
    calibration = Calibration(
        "line-integrals", exposures, dead_pixels=dead_pixels, finds_stuck=is_raw_scan
    )
    if options.kind == "line-integrals" and options.threshold is not None:
        raise ValueError(f"a `threshold` is for folded data, but `kind` is {options.kind!r}")
    # A file's own fields may be placeholders, which a `threshold` or a `kind` overrules.
    by_user = any(getattr(options, r) is not contents.stated.get(r) for r in ("flat", "dark"))
    if options.threshold is not None and _are_counts(flat, contents, options, sample[1], notes):
        folded = replace(calibration, kind="folded", flat=flat, dark=dark or 0.0)
        return _for_folded_counts(folded, contents, options, sample, notes)
    if options.beam is not None:
        raise ValueError("`beam` is for folded counts, which have flats and a `threshold`")
    if (by_user and (options.folded or options.kind == "line-integrals")) or (
        has_fields and options.folded and options.threshold is None
    ):
        raise ValueError(
            "data with a flat or dark field are raw counts, not line integrals; if they are "
            "folded, give `threshold` and a `flat`, and no `kind`"
        )
    if options.folded:
        return replace(calibration, kind="folded", level=options.offset or 0.0)
    if options.offset is not None:
        raise ValueError("`offset` is for folded data; give their `threshold`, or use `air`")

    kind = options.kind or ("counts" if has_fields else None)
    if kind is None and options.angles is not None:
        kind = find_kind(calibration(*sample)[0].mean(axis=1))
        evidence = "brightest" if kind == "counts" else "nearest to zero"
        notes.append(f"Read as {kind.replace('-', ' ')}: the detector's ends are the {evidence}.")
    if kind == "counts":
        calibration = replace(calibration, kind=kind, dark=0.0 if dark is None else dark)
        if flat is not None:
            notes.append("Corrected by the flat field" + " and the dark field" * bool(dark) + ".")
        # With no flat any level will do for now, as the air level corrects it.
        beam = float(np.nanmax(sample[0])) if flat is None else flat
        calibration = _with_flats(replace(calibration, flat=beam), contents, options, sample, notes)
        notes.append("Took the negative logarithm.")
    if is_raw_scan and len(lost := _frames_with_no_beam(calibration, sample)):
        calibration = _without(calibration, lost, notes)

    needs_air = kind == "counts" and flat is None
    if not needs_air and options.air is None and not is_raw_scan:
        return calibration
    values, dead = calibration(*sample)
    if dead.all():
        raise ValueError(
            "every reading of the central rows is dead: none is finite, or above the dark field; "
            "check `kind`, `flat` and `dark`"
        )
    level = air_level(values.mean(axis=1), options.air, needs_air, notes, counted=kind == "counts")
    return replace(calibration, level=level)


def _are_counts(
    flat: Field | None, contents: Contents, options: Options, rows: range, notes: list[str]
) -> bool:
    """Whether folded data are counts: `kind` says so, or else a flat that is no placeholder."""
    if options.kind is not None or flat is None:
        return options.kind == "counts"
    if options.flat is contents.stated.get("flat") and is_placeholder(flat, rows):
        notes.append("Read as folded line integrals, as the flats are all 1 or 0; see `kind`.")
        return False
    notes.append("Read as folded counts, as there is a flat field; see `kind`.")
    return True


def _for_folded_counts(
    calibration: Calibration,
    contents: Contents,
    options: Options,
    sample: tuple[Array, range],
    notes: list[str],
) -> Calibration:
    (readings, rows), threshold = sample, options.threshold
    assert threshold is not None
    assert not isinstance(calibration.flat, Flats)
    if options.offset is not None:
        raise ValueError("counts need no `offset`: it is part of their flat and dark fields")
    if (flat := calibration.flat or options.beam) is None:
        raise AmbiguousFileError("folded counts need the open beam; give `flat`")
    calibration = replace(calibration, flat=flat, threshold=threshold)
    if not contents.corrected:
        flat, dark = unfolded_fields(flat, calibration.dark, sample, threshold, options.beam, notes)
        calibration = replace(calibration, flat=flat, dark=dark)
        # With no beam, a frame reads the dark field all over, which no shadow does.
        lit = np.abs(np.nan_to_num(centred(readings - calibration.dark_frame(rows), threshold)))
        brightest = np.quantile(lit, 0.95, axis=(1, 2))
        lost = np.flatnonzero(brightest < NO_BEAM * np.median(brightest))
        if len(lost) and options.angles is not None:
            calibration = _without(calibration, lost, notes)
    return _with_flats(calibration, contents, options, sample, notes)


def _without(calibration: Calibration, lost: Array, notes: list[str]) -> Calibration:
    before, kept = calibration.exposures, calibration.exposures.without(lost)
    dropped = len(before.starts) - len(kept.starts)
    notes.append(
        f"Left out {len(lost)} of {len(before.frames)} projections, with no beam; "
        f"{kept.empty.sum()} views were interpolated and {dropped} dropped."
    )
    return replace(calibration, exposures=kept)


def _with_flats(
    calibration: Calibration,
    contents: Contents,
    options: Options,
    sample: tuple[Array, range],
    notes: list[str],
) -> Calibration:
    """Return the calibration with its flat frames sorted out, unless they are final."""
    (readings, rows), frames = sample, calibration.flat
    is_own = options.flat is contents.stated.get("flat")
    if not isinstance(frames, Frames):
        return calibration
    if is_own and contents.corrected:
        if frames.shape[0] not in (1, len(readings)):
            raise DamagedFileError("the stored `flat` does not fit the values")
        return calibration
    counts = frames.read(rows)
    beams = counts - calibration.dark_frame(rows)
    steady = Flats.of(frames, beams, notes)
    calibration = replace(calibration, flat=steady)
    stuck = stuck_pixels(readings)
    if count_saturated(readings, stuck) <= MOST_SATURATED * readings.size:  # Or that is told.
        used = counts[steady.groups[0]]
        warn_of_saturation("flat fields", count_saturated(used, stuck) / used.size)
    if calibration.exposures.angles is None:
        return calibration

    masses = np.full(len(readings), np.nan)
    if calibration.kind == "counts":
        lines = calibration.attenuation(calibration.relative(readings, rows))
        masses = np.ma.masked_invalid(lines).mean(axis=(1, 2)).filled(np.nan)
        masses[_frames_with_no_beam(calibration, sample)] = np.nan
    times = contents.flat_times if is_own else None
    fits = times is not None and len(times) == len(beams)
    flats = steady.in_time(beams, times if fits else None, masses)
    if flats is not steady:
        notes.append(
            f"The beam changed, so interpolated between {len(flats.groups)} groups of flats."
        )
    return replace(calibration, flat=flats)


def _frames_with_no_beam(calibration: Calibration, sample: tuple[Array, range]) -> Array:
    """Return the frames whose brightest part is far darker than that of most others."""
    lines = calibration.attenuation(calibration.relative(*sample))
    lines = np.where(np.isfinite(lines), lines, np.inf).reshape(len(lines), -1)
    floors = np.quantile(lines, 0.05, axis=1, method="lower")
    usual = np.quantile(floors, 0.25, method="lower")
    if np.isinf(usual):
        return np.zeros(0, int)
    allowed = -np.log(NO_BEAM)
    if calibration.kind != "counts":  # In any unit, no beam is darker than all of the object.
        sound = lines[floors <= usual]
        allowed = max(allowed, np.ptp(sound[np.isfinite(sound)]))
    # A beam is lost or back within two frames; a wide plate that turns edge-on darkens slowly.
    is_dark = floors > usual + allowed
    lost: list[int] = []
    for start, stop in np.flatnonzero(np.diff(is_dark, prepend=False, append=False)).reshape(-1, 2):
        around = floors[max(start - 2, 0) : stop + 2]
        if floors[[start, stop - 1]].max() > around.min() + allowed / 2:
            lost += range(start, stop)
    return np.array(lost, int)


def _field(name: str, contents: Contents, frames: Frames, options: Options) -> Field | None:
    """Return flat or dark frames, or the one number given for them."""
    given = getattr(options, name)
    if given is None:
        if contents.keys is None or not np.any(contents.keys == _NXTOMO_KEYS[name]):
            return None
        picked = np.flatnonzero(contents.keys == _NXTOMO_KEYS[name])
        return replace(frames, picked=picked, unpacked=Unpacked())
    if (number := as_number(given)) is not None:
        return finite(name, number)
    if not isinstance(given, Source):
        given = Loaded.of(real_array(name, given, check_finite=False))
    if given.size == 1:
        return finite(name, given.whole().item())
    field = Frames(given, field_axes(name, given, frames.axes), flipped=frames.flipped)
    if field.shape[1:] != frames.shape[1:] == given.shape[1:]:  # Images, beside sinograms.
        field = replace(field, axes=IMAGE_AXES)
    if field.shape[1:] != frames.shape[1:]:
        raise ValueError(
            f"`{name}` has (rows, pixels) = {field.shape[1:]}, but the scan has {frames.shape[1:]}"
        )
    options.check_size(f"one row of `{name}`", 8 * field.shape[0] * field.shape[2])
    return field


def _pixels(dead: Any, size: int) -> tuple[int, ...]:
    if dead is None:
        return ()
    listed = np.ravel(dead.split(",") if isinstance(dead, str) else dead)
    if listed.dtype == bool and len(listed) == size:
        listed = np.flatnonzero(listed)
    words = [str(pixel).strip() for pixel in listed]
    if not all(word.isdecimal() and int(word) < size for word in words):
        raise ValueError(f"`dead` must list pixels from 0 to {size - 1}, got {dead!r}")
    return tuple(map(int, words))
