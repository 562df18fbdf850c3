"""Pixel-driven back projection in 2-D, for a straight and evenly spaced detector.

A pixel's shadow is the detector position onto which it projects, in samples. Each view is given by
its map, a 2 x 3 projection matrix. For the pixel (i, j)::

    depth = map[0] @ (i, j, 1)      # Positive; 1 / magnification.
    shadow = map[1] @ (i, j, 1) / depth

A vector holds a small rectangular tile of pixels, since their shadows lie closer together than
those of a line of pixels. Tiles are grouped into square blocks.
"""

import math
from typing import NamedTuple

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._execution.compiling import compiled, compiled_in_place
from odl_mrt._execution.threads import for_blocks
from odl_mrt.tomography._kernels.lines import SLACK, interpolate, windows_for
from odl_mrt.tomography._kernels.planes import PAD
from odl_mrt.tomography._kernels.vectors import (
    MARGIN,
    MAX_LANES,
    Vector,
    inlined,
    lanes,
    load,
    padded_rows,
    permute,
    positive_part,
    prefetch,
    ramp,
    split,
    store,
    zeros,
)

# The largest and smallest side of a block, in pixels. Larger blocks need less set-up per pixel.
_BLOCK, _LEAST_BLOCK = 64, 16
# If the depth varies by more than this fraction within a block, the bounds on its shadows get loose
# and float32 rounds more. So blocks are smaller near the source.
_DEPTH_RANGE = 0.25


class _Tiles(NamedTuple):
    """Work arrays with one entry per tile of a block, which describes the tile's first pixel."""

    #: That pixel's position relative to the block's centre, along axes 0 and 1.
    downs: Array
    acrosses: Array
    #: In the current view: the start of the tile's window on the detector, the pixel's depth, and
    #: that depth times the offset of its shadow within the window.
    firsts: Array
    depths: Array
    moments: Array
    #: The back projection so far, as one vector per tile.
    sums: Array
    #: `firsts` as integers, so that computing an address need not wait for floating-point work.
    cells: Array


def back_project(
    rows: Array, maps: Array, shape: tuple[int, int], paces: Array | None = None
) -> Array:
    """Return the back projection of `rows`, which are `padded_rows` with one row per view.

    Without `paces`, a pixel interpolates each row linearly and divides by its squared depth, as FBP
    needs. With them the result is the adjoint of Joseph's method: a pixel weights sample k by the
    tent function ``max(0, 1 - |k - shadow| * depth * paces[k])``, where
    ``paces[k] = 1 / max(|map[1, :2] - k * map[0, :2]|)``.
    """
    image = np.empty(shape, rows.dtype)

    def back_project_strips(strips: slice) -> None:
        floats = padded_rows((len(_Tiles._fields) - 1, _BLOCK**2), rows.dtype)
        tiles = _Tiles._make([*floats, np.empty(_BLOCK**2, np.int32)])
        for top in range(_BLOCK * strips.start, _BLOCK * strips.stop, _BLOCK):
            _sum_strip(rows, paces, maps, top, image[top : top + _BLOCK], tiles)

    for_blocks(math.ceil(shape[0] / _BLOCK), shape[1] * len(rows) // 4, back_project_strips)
    return image


@compiled
def deposit(image: Array, maps: Array, rows: Array) -> None:
    """Add the transpose of `back_project` without `paces` to `rows`, which have `PAD` margins."""
    count = image.shape[1]
    cells, lefts, rights = np.empty(count, np.uint32), np.empty(count), np.empty(count)
    for view in range(len(maps)):
        (down, across, level), (down_shift, shift, offset), row = (
            maps[view, 0],
            maps[view, 1],
            rows[view],
        )
        for i in range(len(image)):
            for j in range(count):  # In a loop of their own, the divisions vectorise.
                scale = 1 / (level + down * i + across * j)
                position = PAD + (offset + down_shift * i + shift * j) * scale
                position = min(max(position, 0.0), len(row) - 2.0)
                cells[j] = cell = np.int32(position)
                rights[j] = (position - cell) * scale**2 * image[i, j]
                lefts[j] = scale**2 * image[i, j] - rights[j]
            for j in range(count):
                row[cells[j]] += lefts[j]
                row[cells[j] + np.uint64(1)] += rights[j]


@inlined
def _tile_shape(row: Array) -> tuple[int, int]:
    wide = 4 if lanes(row) > 4 else 2
    return lanes(row) // wide, wide


@compiled_in_place
def _sum_strip(
    rows: Array, paces: Array | None, maps: Array, top: int, strip: Array, tiles: _Tiles
) -> None:
    for corner in range(0, strip.shape[1], _BLOCK):
        end = min(corner + _BLOCK, strip.shape[1])
        side = _block_side(maps, top, top + len(strip) - 1, corner, end - 1)
        for i in range(0, len(strip), side):
            for j in range(corner, end, side):
                _sum_block(
                    rows, paces, maps, top + i, j, strip[i : i + side], min(side, end - j), tiles
                )


@inlined
def _block_side(maps: Array, top: int, bottom: int, left: int, right: int) -> int:
    """Return the largest side of a block over which the depth keeps within `_DEPTH_RANGE`."""
    steepest = 0.0
    for view in range(len(maps)):
        down, across, level = maps[view, 0, 0], maps[view, 0, 1], maps[view, 0, 2]
        nearest = level + min(down * top, down * bottom) + min(across * left, across * right)
        steepest = max(steepest, (abs(down) + abs(across)) / nearest)
    side = _BLOCK
    while side > _LEAST_BLOCK and side * steepest > _DEPTH_RANGE:
        side //= 2
    return side


@inlined
def _sum_block(
    rows: Array,
    paces: Array | None,
    maps: Array,
    top: int,
    left: int,
    strip: Array,
    num_columns: int,
    tiles: _Tiles,
) -> None:
    (high, wide), width = _tile_shape(rows), lanes(rows)
    half, count = ((len(strip) - 1) / 2, (num_columns - 1) / 2), 0
    for i in range(0, len(strip), high):
        for j in range(0, num_columns, wide):
            tiles.downs[count], tiles.acrosses[count] = i - half[0], j - half[1]
            store(tiles.sums, count * width, zeros(rows))
            count += 1
    for view in range(len(rows)):
        _add_view(rows, paces, maps, view, (top + half[0], left + half[1]), half, tiles, count)
    # A lane beyond the image may hold anything, and is dropped here.
    for i in range(len(strip)):
        for j in range(num_columns):
            tile = i // high * -(-num_columns // wide) + j // wide
            strip[i, left + j] = tiles.sums[tile * width + i % high * wide + j % wide]


@inlined
def _add_view(
    rows: Array,
    paces: Array | None,
    maps: Array,
    view: int,
    centre: tuple[float, float],
    half: tuple[float, float],
    tiles: _Tiles,
    count: int,
) -> None:
    # A pixel at the offset x from the block's centre has the shadow `shadow + slopes @ x / depth`.
    row, depth_row, (high, wide) = rows[view], maps[view, 0], _tile_shape(rows)
    depth = depth_row[0] * centre[0] + depth_row[1] * centre[1] + depth_row[2]
    shadow = (
        maps[view, 1, 0] * centre[0] + maps[view, 1, 1] * centre[1] + maps[view, 1, 2]
    ) / depth
    slopes = maps[view, 1, 0] - shadow * depth_row[0], maps[view, 1, 1] - shadow * depth_row[1]

    # Bounds over the block: the least depth, the largest distance from the centre's shadow, the
    # change of the slopes, and so how far a tile's shadows lie before and after its first pixel's.
    nearest = depth - abs(depth_row[0]) * half[0] - abs(depth_row[1]) * half[1]
    reach = (abs(slopes[0]) * half[0] + abs(slopes[1]) * half[1]) / nearest
    bends = reach * abs(depth_row[0]), reach * abs(depth_row[1])
    behind = max(bends[0] - slopes[0], 0) * (high - 1) + max(bends[1] - slopes[1], 0) * (wide - 1)
    ahead = max(bends[0] + slopes[0], 0) * (high - 1) + max(bends[1] + slopes[1], 0) * (wide - 1)
    behind, extent = behind / nearest + SLACK, (behind + ahead) / nearest + SLACK + 1
    taps = 2
    if paces is not None:
        steepest = max(abs(slopes[0]) + bends[0], abs(slopes[1]) + bends[1])
        growth = max(abs(depth_row[0]), abs(depth_row[1]))  # A slope's change per sample.
        radius = min(steepest / max(nearest - growth, 0.0), abs(shadow) + reach + len(row))
        taps = max(2, int(np.ceil(2 * radius)))

    origin = int(np.floor(shadow + 1 - taps / 2))
    fraction = shadow + 1 - taps / 2 - origin
    following, read = min(view + 1, len(rows) - 1), int(min(reach, len(row))) + MAX_LANES
    for k in range(origin - read, origin + read + MAX_LANES, MAX_LANES):
        prefetch(rows[following], k)
        if paces is not None:
            prefetch(paces[following], k)
    for tile in range(0, count, lanes(row)):
        down, across = load(tiles.downs, tile), load(tiles.acrosses, tile)
        depths = depth + depth_row[0] * down + depth_row[1] * across
        offsets = fraction + (slopes[0] * down + slopes[1] * across) / depths
        firsts = np.floor(offsets - behind)
        store(tiles.firsts, tile, firsts)
        store(tiles.depths, tile, depths)
        store(tiles.moments, tile, (offsets - firsts) * depths)
    for tile in range(count):
        tiles.cells[tile] = tiles.firsts[tile]

    down = np.floor(ramp(row) / wide)
    across = ramp(row) - wide * down
    deeper = depth_row[0] * down + depth_row[1] * across
    block = tiles, deeper, slopes[0] * down + slopes[1] * across + fraction * deeper
    if paces is None:
        windows = windows_for(extent, row)
        if windows == 1:
            _add_interpolated(row, origin, block, count, 1)
        elif windows == 2:
            _add_interpolated(row, origin, block, count, 2)
        else:
            _add_interpolated(row, origin, block, count, windows)
    elif taps > 3 or windows_for(extent + taps - 1, row) > 1:
        _add_dense_tents(row, paces[view], origin, block, count, taps, int(extent) + 1)
    elif taps == 2:
        _add_tents(row, paces[view], origin, block, count, 2)
    else:
        _add_tents(row, paces[view], origin, block, count, 3)


@inlined
def _pixels(block: tuple, tile: int) -> tuple[Vector, Vector]:
    """Return the depths of a tile's pixels, and those times the offsets of their shadows.

    Loops call this one tile ahead, to hide the latency of the division that follows.
    """
    (tiles, deeper, further), at = block, np.uint64(tile)
    return tiles.depths[at] + deeper, tiles.moments[at] + (further - tiles.firsts[at] * deeper)


@inlined
def _add_interpolated(row: Array, origin: int, block: tuple, count: int, windows: int) -> None:
    tiles, width, (depths, moments) = block[0], lanes(row), _pixels(block, 0)
    next_scales = 1 / depths
    for tile in range(count):
        scales, offsets = next_scales, moments * next_scales
        depths, moments = _pixels(block, tile + 1)
        next_scales = 1 / depths
        first, at = origin + tiles.cells[tile], tile * width
        if -windows * width <= first < len(row) - MARGIN:
            values = interpolate(row, first, offsets, windows)
            store(tiles.sums, at, load(tiles.sums, at) + values * (scales * scales))


@inlined
def _tent(distances: Vector, paces: Vector, values: Vector, cells: Vector) -> Vector:
    """Return the samples at `cells`, weighted by the tent function of `back_project`."""
    return positive_part(1 - distances * permute(paces, cells)) * permute(values, cells)


@inlined
def _add_tents(row: Array, paces: Array, origin: int, block: tuple, count: int, taps: int) -> None:
    """Add to each pixel two or three samples (`taps`), which all lie in one window."""
    tiles, width, (next_depths, next_moments) = block[0], lanes(row), _pixels(block, 0)
    offsets = next_moments / next_depths
    for tile in range(count):
        depths, cells = next_depths, split(offsets)[0]
        behind = next_moments - np.floor(offsets) * depths  # Less half a depth, for three taps.
        next_depths, next_moments = _pixels(block, tile + 1)
        offsets = next_moments / next_depths
        first, at = origin + tiles.cells[tile], tile * width
        if -width <= first < len(row) - MARGIN:
            values, window_paces, total = load(row, first), load(paces, first), load(tiles.sums, at)
            if taps == 3:
                distances = behind + 0.5 * depths
                total += _tent(distances, window_paces, values, cells)
                cells, behind = cells + 1, behind - 0.5 * depths
            total += _tent(abs(behind) if taps == 3 else behind, window_paces, values, cells)
            total += _tent(depths - behind, window_paces, values, cells + 1)
            store(tiles.sums, at, total)


@inlined
def _add_dense_tents(
    row: Array, paces: Array, origin: int, block: tuple, count: int, taps: int, extent: int
) -> None:
    """Add one sample at a time to the whole tile, which is faster when many rays meet a pixel."""
    tiles, width = block[0], lanes(row)
    for tile in range(count):
        cell, at = origin + tiles.cells[tile], tile * width
        first, stop = max(cell, 0), max(min(cell + extent + taps - 1, len(row) - MARGIN), 0)
        (depths, moments), total = _pixels(block, tile), load(tiles.sums, at)
        behind = moments / depths + (taps / 2 - 1 + cell - first)
        for k in range(np.uint64(first), np.uint64(stop)):
            total += positive_part(1 - abs(behind) * (depths * paces[k])) * row[k]
            behind -= 1
        store(tiles.sums, at, total)
