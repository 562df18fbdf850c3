"""The faults of a scan's readings. They are measured slab by slab, and warned of once."""

import math
from typing import Any, TypeAlias

import numpy as np

from odl_mrt._basics.warnings import (
    DeadReadingsWarning,
    RingWarning,
    SaturationWarning,
    TruncationWarning,
    ZingerWarning,
    warn_caller,
)
from odl_mrt._output.words import numbered
from odl_mrt.preprocessing._rings import ring_energy
from odl_mrt.preprocessing.exposure import warn_of_starved
from odl_mrt.preprocessing.scanner import Setup
from odl_mrt.preprocessing.slab import Slab
from odl_mrt.preprocessing.zingers import image_energy, streak_energy
from odl_mrt.tomography.truncation import TRUNCATED, TRUNCATED_LEVEL, end_levels

#: Counts and extremes of one slab, in JSON's types.
Findings: TypeAlias = dict[str, Any]

# More readings than these parts of all are not stray ones, and change the image.
_MOST_DEAD, _MOST_SATURATED = 0.1, 0.001
# Zingers and rings are warned of if they change a slice by more than this part. Fine cracks in a
# sound scan pass for zingers worth a few per cent.
_FAINTEST = 0.05
_ARTEFACTS = {
    ZingerWarning: (
        "lone readings stand far out from all around them, as zingers do; their streaks change a "
        "slice by about {:.0%} or more. Set them to NaN to have them interpolated"
    ),
    RingWarning: (
        "some pixels are off by the same amount in most views; their rings change a slice by about "
        "{:.0%}. Check `flat`, mask the pixels as `dead`, or remove the stripes with algotom"
    ),
}


def examine(slab: Slab, setup: Setup | None) -> Findings:
    """Return the findings on a slab. With a `setup` it holds line integrals, which are measured."""
    findings: Findings = {}
    for name, mask in slab.arrays().items():
        if mask.dtype == bool:
            findings |= {name: int(mask.sum()), f"{name} of": mask.size}
    findings["dead pixels"] = np.flatnonzero(slab.dead.any(axis=(0, 1))).tolist()
    findings["dead rows"] = int(slab.dead.all(axis=(0, 2)).sum())
    if setup is None or setup.angles is None:
        return findings
    for line in slab.each_row():
        if len(sinogram := line.values[line.trusted, 0]) < 2:
            continue
        measures = {
            "end": end_levels(sinogram, setup.open_ends),
            "peak": np.abs(sinogram).max(),
            "image": image_energy(sinogram),
            "ZingerWarning": streak_energy(sinogram),
            "RingWarning": ring_energy(sinogram, setup),
        }
        findings |= {key: max(float(n), findings.get(key, 0)) for key, n in measures.items()}
    return findings


def warn_of(
    parts: list[Findings], *, padded: bool = False, inconsistent: bool = False
) -> tuple[str, ...]:
    """Warn of what spoils an image, and return notes; refuse a scan that is all dead.

    Rings are not warned of if the geometry is `inconsistent`, as round objects then look the same.
    """

    def total(key: str) -> int:
        return sum(part.get(key, 0) for part in parts)

    def highest(key: str) -> float:
        return max(part.get(key, 0) for part in parts)

    count, readings = total("dead"), total("dead of")
    if count == readings:
        raise ValueError("every reading is dead: none is finite, or above the dark field")
    if count > _MOST_DEAD * readings and any("end" in part for part in parts):
        message = f"{count / readings:.0%} of the readings are dead, too many to interpolate well"
        warn_caller(message, DeadReadingsWarning)
    if rows := total("dead rows"):
        message = f"{rows} of the detector's rows measured nothing at all, and read as zeros"
        warn_caller(message, DeadReadingsWarning)
    warn_of_starved(total("starved"))
    # Against the fullest slice, as any artefact is large beside a slice of air.
    errors = {
        kind: math.sqrt(highest(kind.__name__) / (highest("image") or math.inf))
        for kind in _ARTEFACTS
    }
    if inconsistent:
        errors[RingWarning] = 0
    for key, what in (("saturated", "counts"), ("saturated_flats", "flat fields")):
        if (share := total(key) / max(total(f"{key} of"), 1)) > _MOST_SATURATED:
            message = (
                f"{share:.1%} of the {what} are saturated, so the line integrals will be wrong"
            )
            warn_caller(message, SaturationWarning)
            del errors[RingWarning]  # Saturation is their cause.
            break
    for kind, error in errors.items():
        if error > _FAINTEST:
            warn_caller(_ARTEFACTS[kind].format(error), kind)
    if highest("end") > TRUNCATED_LEVEL * highest("peak"):
        outcome = "; they were padded, but" if padded else ", so"
        message = f"{TRUNCATED}{outcome} an image's values will be biased, most of all at its rim"
        warn_caller(message + "; `reconstruct_scan` pads them" * (not padded), TruncationWarning)
    pixels = sorted({pixel for part in parts for pixel in part["dead pixels"]})
    note = f"Masked {count} of {readings} readings as dead, at {numbered('pixel', pixels)}."
    return (note,) if count else ()
