"""NXtomo, as its specification has it and as ESRF's `nxtomo` package writes it."""

import re
from typing import Any

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._basics.warnings import GeometryWarning, warn_caller
from odl_mrt.io._formats.contents import IMAGE_AXES, Contents
from odl_mrt.io._formats.tree import Tree
from odl_mrt.io._options import LIST_OVERHEAD
from odl_mrt.io._sources import DamagedFileError, Loaded, Source

_MILLIMETRES = {"km": 1e6, "m": 1e3, "cm": 10.0, "mm": 1.0, "um": 1e-3, "nm": 1e-6, "pm": 1e-9}
_SPELLINGS = {"microns?|[µμ]m": "um", "met(er|re)s?": "m", "kilo": "k", "centi": "c"}
_SPELLINGS |= {"milli": "m", "micro": "u", "nano": "n", "pico": "p"}
# A source counts as infinitely far if it magnifies less than this, and moves no ray this far.
_LEAST_MAGNIFICATION, _LEAST_PIXELS_MOVED = 1.01, 0.5
_SAME_DEGREES = 0.01  # What rounding may do to a half turn.


def keyed_arrays(tree: Tree) -> list[str]:
    """Return the arrays of frames that have image keys, and that the user may mean."""
    names = [name.removesuffix("image_key") + "data" for name in tree.ending_in("image_key")]
    names = [name for name in names if name in tree.entries]
    if (wanted := tree.wanted) is not None:
        entry = tree.entries.get(wanted)
        if isinstance(entry, Source) and len(entry.shape) == 3:  # Perhaps a link to the frames.
            return [wanted] * bool(_per_frame(tree, wanted, "", "image_key"))
        names = [name for name in names if f"{name}/".startswith(f"{wanted}/") or not wanted]
    # An entry repeats its frames in NXdata, and some a second time in a subentry.
    for place in ("/instrument/detector/data", "/instrument/"):
        names = [name for name in names if place in f"/{name}"] or names
    return names


def _per_frame(tree: Tree, data: str, preferred: str, member: str) -> str | None:
    """Return `preferred`, or else the nearest `member` in the frames' entry that fits them."""
    if preferred in tree.entries:
        return preferred
    count, groups = tree.array(data).shape[:1], data.split("/")[:-1]
    fitting = [n for n in tree.ending_in(member) if getattr(tree.entries[n], "shape", 0) == count]
    for depth in range(len(groups), min(1, len(groups)) - 1, -1):
        if near := [name for name in fitting if name.split("/")[:depth] == groups[:depth]]:
            return near[0]
    return None


def read_nxtomo(tree: Tree, name: str) -> Contents:
    """Return the scan whose frames are the array `name`."""
    data, detector = tree.array(name), name[: name.rfind("/") + 1]
    above, found, _ = f"/{name}".rpartition("/instrument/")
    entry = f"{above}/".lstrip("/") if found else re.sub(r"[^/]*/$", "", detector)

    def values(member: str) -> Array:
        source = tree.array(member)
        if source.shape != data.shape[:1]:
            raise DamagedFileError(
                f"{member!r} in {tree.path} has shape {source.shape}, for data of {data.shape}"
            )
        tree.options.check_size(f"{member!r} in {tree.path}", LIST_OVERHEAD * source.nbytes)
        return source.whole()

    # ESRF's variant of the key marks alignment views with -1.
    control, plain = f"{detector}image_key_control", f"{detector}image_key"
    keys = values(
        _per_frame(tree, name, control if control in tree.entries else plain, "image_key") or plain
    )
    if not np.any(views := keys == 0):
        raise ValueError(f"{tree.path} holds no projection: no frame has the image key 0")
    stated: dict[str, Any] = {"axes": IMAGE_AXES}
    rotation = _per_frame(tree, name, f"{entry}sample/rotation_angle", "rotation_angle")
    if rotation and tree.options.angles is None:
        source = tree.array(rotation)
        angles = source.whole() if source.shape == (views.sum(),) else values(rotation)[views]
        stated["angles"] = Loaded.of(angles, **source.labels)

    contents = Contents("NXtomo", data, stated, keys, flat_times=np.cumsum(views)[keys == 1])
    if tree.options.spacing is None:  # The user's may be in any unit, so no length would fit it.
        stated |= _lengths(tree, entry, detector, data.shape[-1], contents.notes)
    contents.flipped = _flips(tree, entry, detector)
    if contents.flipped:
        axes = " and ".join(f"{axis}s" for axis in contents.flipped)
        contents.notes.append(
            f"Reversed the {axes}, as the file says that the detector is flipped."
        )
    for member in (
        f"{detector}x_rotation_axis_pixel_position",
        f"{detector}estimated_cor_from_motor",
    ):
        if tree.options.centre is contents.axis is None and len(axis := tree.peek(member)):
            contents.axis = float(axis[0])
            tree.used.add(member)
    _check_sample_rests(tree, entry, views, stated.get("spacing"))
    contents.notes += tree.unused(entry)
    return contents


def _millimetres(tree: Tree, name: str) -> float | None:
    """Return the size of a field's unit in mm, if it is one of length."""
    unit = getattr(tree.entries.get(name), "labels", {}).get("units", "").strip().lower()
    for spelling, short in _SPELLINGS.items():
        unit = re.sub(spelling, short, unit)
    return _MILLIMETRES.get(unit)


def _lengths(tree: Tree, entry: str, detector: str, width: int, notes: list[str]) -> dict[str, Any]:
    """Return the pixel's size, and the distances if the source is near."""
    names = {"source": f"{entry}instrument/source/distance", "detector": f"{detector}distance"}
    for axis in "xy":
        names[f"{axis} at sample"] = f"{entry}sample/{axis}_pixel_size"
        names[f"{axis} at detector"] = f"{detector}{axis}_pixel_size"
    # NeXus counts the source's distance along the beam, so it is negative; ESRF's is not.
    numbers = {role: np.unique(np.abs(tree.peek(name))) for role, name in names.items()}
    units = {role: _millimetres(tree, names[role]) for role in names if numbers[role].any()}
    lengths = {
        role: float(np.median(numbers[role])) * (unit or 1.0)
        for role, unit in units.items()
        if unit or not any(units.values())
    }
    where = "sample" if "x at sample" in lengths else "detector"
    if (pixel := lengths.get(f"x at {where}")) is None:
        return {}
    tree.used |= {names[f"{axis} at {where}"] for axis in "xy"}
    notes.append("Lengths are in " + ("mm." if any(units.values()) else "the file's unit."))

    stated, magnification = {}, 1.0
    near = tree.options.source_to_axis or lengths.get("source")
    far = tree.options.source_to_detector
    if far is None and near and "detector" in lengths:
        far = near + lengths["detector"]
    if near and far:
        moved = (width / 2) ** 2 * pixel / near
        by_user = tree.options.source_to_axis or tree.options.source_to_detector
        if by_user or far / near > _LEAST_MAGNIFICATION or moved > _LEAST_PIXELS_MOVED:
            stated, magnification = {"source_to_axis": near, "source_to_detector": far}, far / near
        else:
            notes.append(f"At the source's distance of {near:g}, the beam is as good as parallel.")
        tree.used |= {names["source"], names["detector"]}
    scale = magnification if where == "sample" else 1.0
    if where == "sample":
        notes.append(f"The pixel size is the sample's, {pixel:.6g} at the axis.")
    height = lengths.get(f"y at {where}")
    return stated | {"spacing": scale * pixel, "row_spacing": height and scale * height}


def _flips(tree: Tree, entry: str, detector: str) -> tuple[str, ...]:
    """Return the axes of a frame that flags, or half turns of the detector, have reversed."""
    # In NeXus the beam runs along z and y is up. Before its version 3, `nxtomo` had x and z so.
    is_older = bool((tree.peek(f"{entry}@version") < 2).any())
    is_older &= tree.entries.get(f"{entry}@NeXus_Coordinate_System") != "McStas"
    # What a half turn about x, y and z reverses.
    both = {"row", "pixel"}
    about = [both, {"row"}, {"pixel"}] if is_older else [{"row"}, {"pixel"}, both]

    turned, flagged = set[str](), set[str]()
    for name, source in tree.entries.items():
        if name.startswith(f"{detector}transformations/") and isinstance(source, Source):
            labels, angles = source.labels, tree.peek(name)
            vector = np.abs([float(n) for n in labels.get("vector", "0").split(":")])
            degrees = np.degrees(angles) if labels.get("units", "").startswith("rad") else angles
            is_half_turn = len(degrees) and np.allclose(degrees % 360, 180, atol=_SAME_DEGREES)
            on_axis = len(vector) == 3 and np.count_nonzero(vector) == 1
            if labels.get("transformation_type") == "rotation" and is_half_turn and on_axis:
                turned ^= about[vector.argmax()]
                tree.used.add(name)
    for axis, name in (("pixel", f"{detector}x_flipped"), ("row", f"{detector}y_flipped")):
        if tree.peek(name).any() or str(tree.entries.get(name)).lower() == "true":
            flagged.add(axis)
            tree.used.add(name)
    return tuple(sorted(turned | flagged))


def _check_sample_rests(tree: Tree, entry: str, views: Array, pixel: float | None) -> None:
    """Warn if the sample moves by more than a pixel between projections, as on a helix."""
    for name in (f"{entry}sample/{axis}_translation" for axis in "xyz"):
        places, unit = tree.peek(name), _millimetres(tree, name)
        if len(places) == len(views) and unit and pixel and np.ptp(places[views]) * unit > pixel:
            message = f"{name!r} changes during the scan, but the sample is taken to stay in place"
            warn_caller(message, GeometryWarning)
