"""From stored readings to a slab. Arrays are (angle, row, pixel); rows never mix."""

from dataclasses import dataclass

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.io._corrections.fields import Flats
from odl_mrt.io._corrections.folded_fields import wrapped
from odl_mrt.io._layout.frames import Frames
from odl_mrt.io._layout.views import Exposures
from odl_mrt.preprocessing.dead import failing_pixels, fill, stuck_pixels
from odl_mrt.preprocessing.exposure import saturated_counts, starved_rays
from odl_mrt.preprocessing.fields import (
    OUTLIER,
    as_floats,
    attenuation,
    positive_part,
    robust_mean,
    transmission,
)
from odl_mrt.preprocessing.slab import Slab


@dataclass(frozen=True, eq=False)
class Calibration:
    """How stored readings become line integrals, or centred folded readings."""

    kind: str
    exposures: Exposures
    #: The fields of counts. A flat that is `Frames` is used as it is, for all views or for each.
    flat: Flats | Frames | float | None = None
    dark: Frames | float = 0.0
    #: What is subtracted last: the air level, for all views or each; or the folded range's middle.
    level: Array | float = 0.0
    dead_pixels: tuple[int, ...] = ()
    finds_stuck: bool = True
    #: λ of folded counts. They may be stored in any range of width 2λ, as counts are unsigned.
    threshold: float | None = None
    #: The corrections that the user has turned off.
    disabled: frozenset[str] = frozenset()

    def __call__(self, readings: Array, rows: range) -> Slab:
        """Correct some rows of all the stored frames, and combine them into views."""
        # Averaging comes before the logarithm, which would turn noise into bias.
        values = self.exposures.combine(self._relative(readings, rows))
        firsts, faulty = readings[self.exposures.first], np.zeros(values.shape[1:], bool)
        finds_faulty, more = "dead-pixels" not in self.disabled, {}
        if self.kind == "counts":
            more["starved"] = starved_rays(values, firsts)
            dropouts = ~np.isfinite(attenuation(values))
            faulty |= finds_faulty and failing_pixels(dropouts[~self.exposures.empty])
        faulty |= finds_faulty and self.finds_stuck and stuck_pixels(firsts)
        faulty[:, list(self.dead_pixels)] = True
        values -= np.reshape(self.level, (-1, 1, 1))
        if self.threshold is not None:
            values = wrapped(values, self.threshold)
            more["flat"], more["dark"] = self.fields(rows, values.shape[2])
            # A pixel that drops out reads zero, which a sound one does only by chance.
            faulty |= finds_faulty and failing_pixels(values == 0)
        dead = ~np.isfinite(values) | faulty | np.isnan(more.get("flat", 0))
        if self.kind == "counts":
            more["saturated"] = saturated_counts(firsts, dead.min(axis=0))
            more["starved"] &= ~faulty
        if isinstance(self.flat, Flats):
            flats = self.flat.frames.read(rows)[np.concatenate(self.flat.groups)]
            more["saturated_flats"] = saturated_counts(flats, dead.min(axis=0))
        if self.kind == "folded":
            values[dead] = 0
        elif dead.any():
            fill(values, dead)
        return Slab(values, dead, **more)

    def each_frame(self, readings: Array, rows: range) -> Array:
        """Return the line integrals of the stored frames, not yet averaged, masked or levelled."""
        values = self._relative(readings, rows)
        return attenuation(values) if self.kind == "counts" else values

    def dark_frame(self, rows: range) -> Array:
        """Return the mean dark field of some rows, or the one number given for it."""
        if isinstance(self.dark, Frames):
            return robust_mean(self.dark.read(rows), flickers=False, outlier=self._outlier)
        return np.array(self.dark)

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
        return dark + beam, dark

    @property
    def _outlier(self) -> float | None:
        return None if "field-outliers" in self.disabled else OUTLIER

    def _beam(self, dark: Array, rows: range, counts: Array | None = None) -> Array:
        """Return the flat less the dark field, and NaN where that is not positive."""
        if isinstance(self.flat, Flats):
            return self.flat.beam(dark, rows, counts, self._outlier)
        assert self.flat is not None
        flat = self.flat.read(rows) if isinstance(self.flat, Frames) else self.flat
        return positive_part(flat - dark)

    def _relative(self, readings: Array, rows: range) -> Array:
        """Return a copy of the readings; counts, as parts of the open beam."""
        if self.kind != "counts":
            return as_floats(readings)
        dark = self.dark_frame(rows)
        return transmission(readings, self._beam(dark, rows, readings), dark)
