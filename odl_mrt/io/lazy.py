"""A scan that is read a slab at a time: from a file, from memory or from an earlier stage."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.io._options import AUTO, Options
from odl_mrt.io.scan import Scan, setup_of
from odl_mrt.preprocessing.dead import fill
from odl_mrt.preprocessing.scanner import Setup
from odl_mrt.preprocessing.slab import Slab


@dataclass(frozen=True, eq=False)
class LazyScan:
    """A function that reads any rows as a slab, and the scan's metadata. It can be pickled."""

    read: Callable[[range], Slab]
    setup: Setup
    folded: bool
    #: Whether the values are counts, so that each slab has a flat and a dark field.
    counts: bool
    threshold: float | None
    bandwidth: float | None
    doubt: str
    notes: tuple[str, ...]
    #: The user's options for the corrections that are still to come.
    options: Options = field(default_factory=Options)

    @property
    def rows(self) -> range:
        return range(self.setup.num_rows or 1)

    def then(self, stage: Callable[[Slab], Slab], **changes: Any) -> "LazyScan":
        """Return the scan whose slabs have also passed through `stage`."""
        return replace(self, read=partial(_staged, self.read, stage), **changes)

    def noting(self, *notes: str) -> "LazyScan":
        """Return the scan with more notes."""
        return replace(self, notes=(*self.notes, *notes))

    @classmethod
    def of(cls, scan: Scan) -> "LazyScan":
        """Return a scan that is in memory."""
        if not isinstance(scan, Scan):
            raise TypeError(f"`scan` must be a Scan, got {type(scan).__name__}")
        setup, shape = setup_of(scan), scan.values.shape
        values = setup.as_frames(scan.values)
        dead = np.broadcast_to(False if scan.dead is None else np.asarray(scan.dead, bool), shape)
        more = {}
        for name, given in (("flat", scan.flat), ("dark", scan.dark)):
            if given is not None:
                frames = setup.as_frames(np.broadcast_to(given, shape))
                more[name] = frames if given.shape == shape else frames[:1]
        if scan.anchor is not None:
            more["anchor"] = np.reshape(scan.anchor, (*values.shape[:2], 1))
        if scan.doubt:
            more["doubted"] = np.ones((*values.shape[:2], 1), bool)
        read, counts = Slab(values, setup.as_frames(dead), **more).rows, scan.flat is not None
        facts = (scan.threshold, scan.bandwidth, scan.doubt, scan.notes)
        air = scan.air if scan.folded and scan.air is not None else 0
        options = Options(air=air, disable=scan.disable)
        return cls(read, setup, scan.folded, counts, *facts, options)

    def scan(self, slab: Slab, rows: range) -> Scan:
        """Return the slab of some rows as a scan with its own geometry."""
        setup, more = self.setup.of_rows(rows), dict[str, Any]()
        if slab.flat is not None and slab.dark is not None:
            more["flat"], more["dark"] = map(setup.from_frames, _filled(slab.flat, slab.dark))
        if slab.anchor is not None:
            axis = -1 if setup.angles is None else 1
            more["anchor"] = np.take(setup.from_frames(slab.anchor), 0, axis)
        if self.folded and setup.angles is not None:
            more["air"] = AUTO if self.options.air is None else self.options.air
        return Scan(
            setup.from_frames(slab.values),
            setup.geometry(),
            spacing=setup.spacing,
            threshold=self.threshold,
            bandwidth=self.bandwidth,
            folded=self.folded,
            dead=setup.from_frames(slab.dead) if slab.dead.any() else None,
            centre_known=setup.centre is not None,
            margin=setup.margin,
            doubt=self.doubt,
            notes=self.notes,
            disable=self.options.disable,
            unread_rows=setup.unread_rows,
            **more,
        )


def _staged(read: Callable[[range], Slab], stage: Callable[[Slab], Slab], rows: range) -> Slab:
    return stage(read(rows))


def _filled(flat: Array, dark: Array) -> tuple[Array, Array]:
    """Return the fields as `unfold` takes them, with the pixels that see no beam filled in."""
    blind, dark = np.isnan(flat), np.where(np.isfinite(dark), dark, 0)
    fill(beam := flat - dark, blind)
    return np.where(blind, dark + np.where(beam > 0, beam, 1), flat), dark
