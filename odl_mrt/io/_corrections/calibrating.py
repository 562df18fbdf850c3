"""Estimating a scan's corrections from a few of its rows, once for all slabs."""

from dataclasses import dataclass, replace

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.io._corrections.calibration import Calibration
from odl_mrt.io._corrections.estimates import estimate_air
from odl_mrt.io._corrections.fields import Field, Flats, warn_of_unused
from odl_mrt.io._corrections.folded_fields import unfolded_fields, wrapped
from odl_mrt.io._corrections.kind import apparent_kind, stated_kind
from odl_mrt.io._formats.contents import Contents
from odl_mrt.io._layout.frames import Frames
from odl_mrt.io._layout.views import Exposures
from odl_mrt.io._options import AmbiguousFileError, Resolved, pixel_list
from odl_mrt.io._sources import DamagedFileError
from odl_mrt.preprocessing.dead import unlit_folded_frames, unlit_frames
from odl_mrt.preprocessing.fields import flat_groups, lit_flats


@dataclass(frozen=True, eq=False)
class Calibrator:
    """The data that the corrections are estimated from, and the notes that report them."""

    contents: Contents
    options: Resolved
    frames: Frames
    #: Some rows of every stored frame, and those rows.
    readings: Array
    rows: range
    notes: list[str]

    def calibrate(self, views: Exposures, flat: Field | None, dark: Field | None) -> Calibration:
        """Return the corrections of these views."""
        options, sample = self.options, (self.readings, self.rows)
        is_raw = not self.contents.corrected and options.angles is not None
        finds_lost = is_raw and "lost-frames" not in options.disabled
        dead = pixel_list("dead", options.dead, self.frames.shape[2])
        calibration = Calibration(
            "line-integrals", views, dead_pixels=dead, finds_stuck=is_raw, disabled=options.disabled
        )
        kind = stated_kind(options, flat, dark, self.rows, self.notes)
        if kind is None and options.angles is not None:
            kind = apparent_kind(calibration(*sample).values.mean(axis=1), self.notes)
        if kind == "folded":
            return replace(calibration, kind="folded", level=options.offset or 0.0)
        if kind == "counts" and options.threshold is not None:
            calibration = self._for_folded_counts(calibration, flat, dark or 0.0, options.threshold)
            if finds_lost:
                above_dark = self.readings - calibration.dark_frame(self.rows)
                lost = unlit_folded_frames(wrapped(above_dark, options.threshold))
                calibration = self._without_frames(calibration, lost)
            return self._with_flats(calibration)
        if counted := kind == "counts":
            calibration = self._for_counts(calibration, flat, dark)
        if finds_lost:
            lost = unlit_frames(calibration.each_frame(*sample), counted=counted)
            calibration = self._without_frames(calibration, lost)
        lacks_flat = counted and flat is None
        if not (lacks_flat or is_raw or options.air is not None):
            return calibration
        if (slab := calibration(*sample)).dead.all():
            raise ValueError(
                "every reading of the central rows is dead: none is finite, or above the dark "
                "field; check `kind`, `flat` and `dark`"
            )
        level = estimate_air(slab, options, self.notes, counted=counted, lacks_flat=lacks_flat)
        return replace(calibration, level=level)

    def _for_counts(
        self, plain: Calibration, flat: Field | None, dark: Field | None
    ) -> Calibration:
        missing = [role for role, field in (("flat", flat), ("dark", dark)) if field is None]
        warn_of_unused(missing, self.contents, self.frames, self.readings, self.rows)
        if flat is None:  # Any level will do for now, as the air level corrects it.
            flat = float(self.readings.max(initial=0, where=np.isfinite(self.readings)))
        else:
            self.notes.append(f"Corrected by the flat field{' and the dark field' * bool(dark)}.")
        calibration = self._with_flats(replace(plain, kind="counts", flat=flat, dark=dark or 0.0))
        self.notes.append("Took the negative logarithm.")
        return calibration

    def _for_folded_counts(
        self, plain: Calibration, flat: Field | None, dark: Field, threshold: float
    ) -> Calibration:
        beam, sample = self.options.beam, (self.readings, self.rows)
        if (flat := flat or beam) is None:
            raise AmbiguousFileError("folded counts need the open beam; give `flat`")
        if not self.contents.corrected:
            flat, dark = unfolded_fields(flat, dark, sample, threshold, beam, self.notes)
        return replace(plain, kind="folded", flat=flat, dark=dark, threshold=threshold)

    def _with_flats(self, calibration: Calibration) -> Calibration:
        """Leave out the flats that saw no beam, and group the others by when they were taken."""
        frames, is_from_file = calibration.flat, "flat" not in self.options.by_user
        if not isinstance(frames, Frames):
            return calibration
        if is_from_file and self.contents.corrected:
            if frames.shape[0] not in (1, len(self.readings)):
                raise DamagedFileError("the stored `flat` does not fit the values")
            return calibration
        beams = frames.read(self.rows) - calibration.dark_frame(self.rows)
        lit = (
            np.arange(len(beams)) if "field-outliers" in self.options.disabled else lit_flats(beams)
        )
        if unlit := len(beams) - len(lit):
            note = f"Left out {unlit} of {len(beams)} flats, with no beam or far too much."
            self.notes.append(note)
        calibration = replace(calibration, flat=Flats(frames, (lit,)))
        if calibration.exposures.angles is None or "beam-drift" in self.options.disabled:
            return calibration

        view_means = np.full(len(self.readings), np.nan)
        if calibration.kind == "counts":
            lines = calibration.each_frame(self.readings, self.rows)
            view_means = np.ma.masked_invalid(lines).mean(axis=(1, 2)).filled(np.nan)
            view_means[unlit_frames(lines, counted=True)] = np.nan
        times = self.contents.flat_times if is_from_file else None
        times = times[lit] if times is not None and len(times) == len(beams) else None
        if (found := flat_groups(beams[lit], times, view_means)) is None:
            return calibration
        groups, moments = tuple(lit[group] for group in found[0]), found[1]
        self.notes.append(
            f"The beam changed, so interpolated between {len(groups)} groups of flats."
        )
        places = np.interp(np.arange(len(view_means)) + 0.5, moments, np.arange(len(groups)))
        return replace(calibration, flat=Flats(frames, groups, places))

    def _without_frames(self, calibration: Calibration, lost: Array) -> Calibration:
        if not len(lost):
            return calibration
        before, kept = calibration.exposures, calibration.exposures.without(lost)
        dropped = len(before.starts) - len(kept.starts)
        self.notes.append(
            f"Left out {len(lost)} of {len(before.frames)} projections, with no beam; "
            f"{kept.empty.sum()} views were interpolated and {dropped} dropped."
        )
        return replace(calibration, exposures=kept)
