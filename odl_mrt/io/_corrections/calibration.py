"""From stored readings to line integrals. Arrays are (angle, row, pixel); rows never mix."""

from dataclasses import dataclass

import numpy as np

from odl_mrt._checks import Array
from odl_mrt.io._corrections.dead import failing_pixels, fill, stuck_pixels
from odl_mrt.io._corrections.exposures import Exposures
from odl_mrt.io._corrections.fields import Flats, robust_mean
from odl_mrt.io._corrections.folded_fields import centred
from odl_mrt.io._frames import Frames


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
        values = self._attenuation(self.exposures.combine(self._relative(readings, rows)))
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

    def each_frame(self, readings: Array, rows: range) -> Array:
        """Return the line integrals of the stored frames, not yet averaged, masked or levelled."""
        return self._attenuation(self._relative(readings, rows))

    def dark_frame(self, rows: range) -> Array:
        """Return the mean dark field of some rows, or the one number given for it."""
        if isinstance(self.dark, Frames):
            return robust_mean(self.dark.read(rows), flickers=False)
        return np.array(self.dark)

    def _beam(self, dark: Array, rows: range, projections: Array | None = None) -> Array:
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
        beam = self._beam(dark[0], rows) + np.zeros(dark.shape)
        if len(beam) > 1:
            beam = beam[self.exposures.first]
        if self.kind == "counts":
            beam = beam * np.exp(-np.reshape(self.level, (-1, 1, 1)))
        return dark + beam, np.broadcast_to(dark, (1, *beam.shape[1:]))

    def _relative(self, readings: Array, rows: range) -> Array:
        """Return a copy of the readings; counts, as parts of the open beam."""
        single = readings.dtype.kind == "f" and readings.dtype.itemsize <= 4
        values: Array = readings.astype(np.float32 if single else np.float64, order="C")
        if self.kind == "counts":
            dark = self.dark_frame(rows)
            with np.errstate(all="ignore"):
                values -= dark
                values /= self._beam(dark, rows, values)
        return values

    def _attenuation(self, relative: Array) -> Array:
        """Turn relative counts into line integrals, in place."""
        if self.kind == "counts":
            with np.errstate(all="ignore"):
                np.negative(np.log(relative, out=relative), out=relative)
        return relative
