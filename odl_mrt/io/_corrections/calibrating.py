"""Settling a scan's corrections, from the options and a few of its rows."""

from dataclasses import dataclass, replace

import numpy as np

from odl_mrt._checks import Array, finite, real_array
from odl_mrt.io._axes import field_axes
from odl_mrt.io._contents import IMAGE_AXES, Contents
from odl_mrt.io._corrections.air import air_level
from odl_mrt.io._corrections.calibration import Calibration
from odl_mrt.io._corrections.dead import dark_counts, dark_lines, stuck_pixels
from odl_mrt.io._corrections.exposures import Exposures
from odl_mrt.io._corrections.fields import Flats
from odl_mrt.io._corrections.folded_fields import Field, centred, is_placeholder, unfolded_fields
from odl_mrt.io._corrections.kind import find_kind
from odl_mrt.io._frames import Frames
from odl_mrt.io._options import AmbiguousFileError, Options, as_number, pixel_list
from odl_mrt.io._sources import DamagedFileError, Loaded, Source
from odl_mrt.io.findings import MOST_SATURATED, count_saturated, warn_of_saturation

_NXTOMO_KEYS = {"flat": 1, "dark": 2}


@dataclass(frozen=True, eq=False)
class Calibrator:
    """All that the corrections are decided from, and the notes that tell the decisions."""

    contents: Contents
    options: Options
    frames: Frames
    #: Some rows of every stored frame, and those rows.
    readings: Array
    rows: range
    notes: list[str]

    def settle(self, exposures: Exposures) -> Calibration:
        """Return the corrections, or refuse options that contradict each other."""
        options, flat, dark = self.options, self._field("flat"), self._field("dark")
        has_fields = flat is not None or dark is not None
        dead = pixel_list("dead", options.dead, self.frames.shape[2])
        plain = Calibration("line-integrals", exposures, dead_pixels=dead, finds_stuck=self._is_raw)
        if options.kind == "line-integrals" and options.threshold is not None:
            raise ValueError(f"a `threshold` is for folded data, but `kind` is {options.kind!r}")
        if options.threshold is not None and self._are_counts(flat):
            return self._for_folded_counts(plain, flat, dark or 0.0, options.threshold)
        if options.beam is not None:
            raise ValueError("`beam` is for folded counts, which have flats and a `threshold`")
        # A file's own fields may be placeholders, which a `threshold` or a `kind` overrules.
        by_user = not (self._is_own("flat") and self._is_own("dark"))
        if (by_user and (options.folded or options.kind == "line-integrals")) or (
            has_fields and options.folded and options.threshold is None
        ):
            raise ValueError(
                "data with a flat or dark field are raw counts, not line integrals; if they are "
                "folded, give `threshold` and a `flat`, and no `kind`"
            )
        if options.folded:
            return replace(plain, kind="folded", level=options.offset or 0.0)
        if options.offset is not None:
            raise ValueError("`offset` is for folded data; give their `threshold`, or use `air`")

        kind = options.kind or ("counts" if has_fields else self._apparent_kind(plain))
        calibration = self._for_counts(plain, flat, dark) if kind == "counts" else plain
        if self._is_raw:
            lines = calibration.each_frame(self.readings, self.rows)
            calibration = self._without(calibration, dark_lines(lines, counted=kind == "counts"))
        needs_air = kind == "counts" and flat is None
        if needs_air or options.air is not None or self._is_raw:
            return self._levelled(calibration, needs_air)
        return calibration

    @property
    def _is_raw(self) -> bool:
        """Whether these are the views of a scan, and not yet corrected."""
        return not self.contents.corrected and self.options.angles is not None

    def _is_own(self, role: str) -> bool:
        """Whether the flat or the dark field, or the lack of one, is the file's own."""
        return getattr(self.options, role) is self.contents.stated.get(role)

    def _field(self, role: str) -> Field | None:
        """Return flat or dark frames, or the one number given for them."""
        given, frames, keys = getattr(self.options, role), self.frames, self.contents.keys
        if given is None:
            if keys is None or not len(picked := np.flatnonzero(keys == _NXTOMO_KEYS[role])):
                return None
            return replace(frames.afresh(), picked=picked)
        if (number := as_number(given)) is not None:
            return finite(role, number)
        if not isinstance(given, Source):
            given = Loaded.of(real_array(role, given, check_finite=False))
        if given.size == 1:
            return finite(role, given.whole().item())
        field = Frames(given, field_axes(role, given, frames.axes), flipped=frames.flipped)
        detector = frames.shape[1:]
        if field.shape[1:] != detector == given.shape[1:]:  # Images, beside sinograms.
            field = replace(field, axes=IMAGE_AXES)
        if field.shape[1:] != detector:
            raise ValueError(
                f"`{role}` has (rows, pixels) = {field.shape[1:]}, but the scan has {detector}"
            )
        self.options.check_size(f"one row of `{role}`", field.row_bytes)
        return field

    def _apparent_kind(self, plain: Calibration) -> str:
        if self.options.angles is None:
            return plain.kind
        kind = find_kind(plain(self.readings, self.rows)[0].mean(axis=1))
        evidence = "brightest" if kind == "counts" else "nearest to zero"
        self.notes.append(
            f"Read as {kind.replace('-', ' ')}: the detector's ends are the {evidence}."
        )
        return kind

    def _are_counts(self, flat: Field | None) -> bool:
        """Whether folded data are counts: `kind` says so, or else a flat that is no placeholder."""
        if self.options.kind is not None or flat is None:
            return self.options.kind == "counts"
        if self._is_own("flat") and is_placeholder(flat, self.rows):
            note = "Read as folded line integrals, as the flats are all 1 or 0; see `kind`."
            self.notes.append(note)
            return False
        self.notes.append("Read as folded counts, as there is a flat field; see `kind`.")
        return True

    def _for_counts(
        self, plain: Calibration, flat: Field | None, dark: Field | None
    ) -> Calibration:
        if flat is None:  # Any level will do for now, as the air level corrects it.
            flat = float(self.readings.max(initial=0, where=np.isfinite(self.readings)))
        else:
            fields = "the flat field and the dark field" if dark else "the flat field"
            self.notes.append(f"Corrected by {fields}.")
        calibration = self._with_flats(replace(plain, kind="counts", flat=flat, dark=dark or 0.0))
        self.notes.append("Took the negative logarithm.")
        return calibration

    def _for_folded_counts(
        self, plain: Calibration, flat: Field | None, dark: Field, threshold: float
    ) -> Calibration:
        options, sample = self.options, (self.readings, self.rows)
        if options.offset is not None:
            raise ValueError("counts need no `offset`: it is part of their flat and dark fields")
        if (flat := flat or options.beam) is None:
            raise AmbiguousFileError("folded counts need the open beam; give `flat`")
        if not self.contents.corrected:
            flat, dark = unfolded_fields(flat, dark, sample, threshold, options.beam, self.notes)
        calibration = replace(plain, kind="folded", flat=flat, dark=dark, threshold=threshold)
        if self._is_raw:
            above_dark = centred(self.readings - calibration.dark_frame(self.rows), threshold)
            calibration = self._without(calibration, dark_counts(above_dark))
        return self._with_flats(calibration)

    def _with_flats(self, calibration: Calibration) -> Calibration:
        """Return the calibration with its flat frames sorted out, unless they are final."""
        readings, frames = self.readings, calibration.flat
        if not isinstance(frames, Frames):
            return calibration
        if self._is_own("flat") and self.contents.corrected:
            if frames.shape[0] not in (1, len(readings)):
                raise DamagedFileError("the stored `flat` does not fit the values")
            return calibration
        counts = frames.read(self.rows)
        beams = counts - calibration.dark_frame(self.rows)
        steady = Flats.of(frames, beams, self.notes)
        calibration = replace(calibration, flat=steady)
        stuck = stuck_pixels(readings)
        if count_saturated(readings, stuck) <= MOST_SATURATED * readings.size:  # Or that is told.
            used = counts[steady.groups[0]]
            warn_of_saturation("flat fields", count_saturated(used, stuck) / used.size)
        if calibration.exposures.angles is None:
            return calibration

        masses = np.full(len(readings), np.nan)
        if calibration.kind == "counts":
            lines = calibration.each_frame(readings, self.rows)
            masses = np.ma.masked_invalid(lines).mean(axis=(1, 2)).filled(np.nan)
            masses[dark_lines(lines, counted=True)] = np.nan
        times = self.contents.flat_times if self._is_own("flat") else None
        fits = times is not None and len(times) == len(beams)
        flats = steady.in_time(beams, times if fits else None, masses)
        if flats is not steady:
            self.notes.append(
                f"The beam changed, so interpolated between {len(flats.groups)} groups of flats."
            )
        return replace(calibration, flat=flats)

    def _without(self, calibration: Calibration, lost: Array) -> Calibration:
        if not len(lost):
            return calibration
        before, kept = calibration.exposures, calibration.exposures.without(lost)
        dropped = len(before.starts) - len(kept.starts)
        self.notes.append(
            f"Left out {len(lost)} of {len(before.frames)} projections, with no beam; "
            f"{kept.empty.sum()} views were interpolated and {dropped} dropped."
        )
        return replace(calibration, exposures=kept)

    def _levelled(self, calibration: Calibration, needs_air: bool) -> Calibration:
        values, dead = calibration(self.readings, self.rows)
        if dead.all():
            raise ValueError(
                "every reading of the central rows is dead: none is finite, or above the dark "
                "field; check `kind`, `flat` and `dark`"
            )
        sinogram, counted = values.mean(axis=1), calibration.kind == "counts"
        level = air_level(sinogram, self.options.air, needs_air, self.notes, counted=counted)
        return replace(calibration, level=level)
