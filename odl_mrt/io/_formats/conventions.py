"""The conventions that say which of a file's arrays is the scan, and what the others mean."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.io._formats.contents import IMAGE_AXES, Contents
from odl_mrt.io._formats.nxtomo import keyed_arrays, read_nxtomo
from odl_mrt.io._formats.tree import Tree
from odl_mrt.io._options import Options
from odl_mrt.io._sources import Entries, Source

FORMAT_NAME = "odl-mrt scan"
#: A file has the lowest version that can hold it, so that earlier releases read all that they can.
FIRST_VERSION, COUNTS_VERSION = 1, 2
STORED_NUMBERS = (
    *("spacing", "row_spacing", "source_to_axis", "source_to_detector", "centre", "centre_row"),
    *("threshold", "bandwidth"),
)
_ANGLE_NAMES = ("angles", "theta")
_EXCHANGE_AXES = {"y": "row", "x": "pixel"}
_EXCHANGE_AXES |= dict.fromkeys(("theta", "theta_white", "theta_dark"), "angle")


def interpret(path: Path, form: str, entries: Entries, options: Options) -> Contents:
    """Return the scan among a file's entries, with the arrays that the options name."""
    tree = Tree(path, entries, options, is_ours=(is_ours := entries.get("@format") == FORMAT_NAME))
    named = {role: tree.named(role, name) for role, name in options.names().items()}
    if "" in entries:
        contents = Contents(form, tree.array(""), images=form == "TIFF")
    elif is_ours:
        contents = _stored(tree)
    elif arrays := keyed_arrays(tree):
        contents = read_nxtomo(tree, tree.only_scan(arrays))
    elif groups := tree.groups_with("parameters/distanceSourceOrigin", "sinogram"):
        contents = _helsinki(tree, tree.only_scan(groups), form)
    elif groups := [g for g in tree.groups_with("data", "data") if g.startswith("exchange")]:
        contents = _data_exchange(tree, tree.only_scan(groups))
    else:
        contents = _named_arrays(tree, form)
    contents.named = named
    unused = [name for name in entries if name not in tree.used and name != tree.wanted]
    arrays = [name for name in unused if getattr(entries[name], "size", 0) > 1]
    contents.spare = {name: partial(tree.array, name) for name in arrays}
    return contents


def _stored(tree: Tree) -> Contents:
    version = tree.number("@version")
    if version not in (FIRST_VERSION, COUNTS_VERSION):
        raise ValueError(
            f"{tree.path} has format version {version or 0:g}, but this release reads up to "
            f"version {COUNTS_VERSION}; upgrade odl-mrt"
        )
    data = tree.array("values")
    stated: dict[str, Any] = {name: tree.number(f"@{name}") for name in STORED_NUMBERS}
    stated |= {"angles": tree.optional("angles"), "angle_unit": "radians"}
    stated |= {"axes": data.labels.get("axes"), "kind": tree.entries.get("@kind")}
    if stated["kind"] == "counts":
        stated |= {role: tree.array(role) for role in ("flat", "dark")}
    # Folded values have no air level left to subtract, unless the file says that they do.
    is_folded = stated["kind"] == "folded" or stated["threshold"] or tree.options.folded
    pending = None if "air" in tree.options.disabled else tree.entries.get("@air")
    stated["air"] = pending or (0 if is_folded else None)
    before, after = (int(tree.number(f"@rows_{side}") or 0) for side in ("before", "after"))
    return Contents(
        f"{FORMAT_NAME}, version {version:g}",
        data,
        stated,
        corrected=True,
        margin=int(tree.number("@margin") or 0),
        doubt=str(tree.entries.get("@doubt", "")),
        unread_rows=(before, after),
        anchor=tree.optional("anchor"),
    )


def stored_axes(source: Source) -> list[str] | None:
    """Return the order that a Data Exchange array states for itself."""
    labels = re.split(r"\s*[:,]\s*", source.labels.get("axes", "").strip())
    known = set(labels) <= set(_EXCHANGE_AXES) and len(labels) == len(source.shape)
    return [_EXCHANGE_AXES[label] for label in labels] if known else None


def _data_exchange(tree: Tree, group: str) -> Contents:
    data = tree.array(f"{group}data")
    members = {"angles": "theta", "flat": "data_white", "dark": "data_dark"}
    stated: dict[str, Any] = {
        role: tree.optional(group + name)
        for role, name in members.items()
        if getattr(tree.options, role) is None
    }
    is_default = len(data.shape) == 3 and "axes" not in data.labels
    stated["axes"] = IMAGE_AXES if is_default else stored_axes(data)
    times = _times(tree.peek(f"{group}theta_white"), tree.peek(f"{group}theta"))
    return Contents("HDF5 Data Exchange", data, stated, flat_times=times, notes=tree.unused())


def _times(flat_angles: Array, angles: Array) -> Array | None:
    """Return how many views precede each flat, if the angles at which they were taken tell."""
    steps = np.diff(angles)
    if len(set(flat_angles)) < 2 or not len(steps) or not (all(steps >= 0) or all(steps <= 0)):
        return None
    direction = np.sign(steps.sum())
    return np.searchsorted(direction * angles, direction * flat_angles)


def _helsinki(tree: Tree, struct: str, form: str) -> Contents:
    """Read a `CtData` struct, as FIPS and the Helsinki Tomography Challenge publish them."""

    def number(name: str) -> float | None:
        return tree.number(f"{struct}parameters/{name}")

    data, angles = tree.array(f"{struct}sinogram"), tree.array(f"{struct}parameters/angles")
    to_axis, to_detector = number("distanceSourceOrigin"), number("distanceSourceDetector")
    # `pixelSize` may be from before binning; the effective size, at the axis, never is.
    spacing = number("pixelSizePost")
    effective = number("effectivePixelSizePost") or number("effectivePixelSize")
    if spacing is None and effective and to_axis and to_detector:
        spacing = effective * to_detector / to_axis
    stated = {"angles": angles, "angle_unit": "degrees", "kind": "line-integrals"}
    stated |= {"source_to_axis": to_axis, "source_to_detector": to_detector, "spacing": spacing}
    if len(data.shape) == 3 and data.shape[1] == angles.size:
        stated["axes"] = ("pixel", "angle", "row")  # ASTRA's order, in MATLAB.
    elif len(data.shape) == 2 and data.shape[0] == angles.size:
        stated["axes"] = ("angle", "pixel")
    return Contents(f"{form}, CtData struct", data, stated, notes=tree.unused(struct))


def _named_arrays(tree: Tree, form: str) -> Contents:
    arrays = {
        name: entry
        for name, entry in tree.entries.items()
        if isinstance(entry, Source) and entry.dtype.kind in "iuf" and entry.size > 1
    }
    names = [name for name in arrays if not name.rpartition("/")[2].startswith("@")]
    if tree.wanted is None:
        beside = (*_ANGLE_NAMES, "flat", "dark")
        names = [name for name in names if name not in tree.used]
        names = [name for name in names if name.rpartition("/")[2] not in beside] or names
        names = [name for name in names if max(arrays[name].shape) < arrays[name].size] or names
    # A broken link may have led to the scan, so it is a candidate too.
    names += [name for name, entry in tree.entries.items() if isinstance(entry, Exception)]
    data = tree.array(name := tree.choose_array(names))
    group = name[: name.rfind("/") + 1]
    readers = {"flat": tree.optional, "dark": tree.optional}
    readers |= dict.fromkeys(("spacing", "threshold", "bandwidth"), tree.number)  # type: ignore[arg-type]
    unset = [role for role in readers if getattr(tree.options, role) is None]
    stated: dict[str, Any] = {role: readers[role](group + role) for role in unset}
    lists = [group + key for key in _ANGLE_NAMES if group + key in arrays and group + key != name]
    if len(lists) == 1:
        stated["angles"] = arrays[lists[0]]
    return Contents(f"{form}, array {name!r}", data, stated, notes=tree.unused())
