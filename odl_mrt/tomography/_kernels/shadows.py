"""Back projection in the plane: each pixel sums what lies under its shadow on a straight row.

A view's map has two rows of three numbers. Pixel (i, j) lies at the depth ``map[0] @ (i, j, 1)``,
which is positive, and its shadow at the index ``map[1] @ (i, j, 1) / depth``. A vector holds a
tile of pixels, whose shadows lie closer together than those of a line of pixels.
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
    WHOLE,
    Vector,
    inlined,
    lanes,
    load,
    padded_rows,
    permute,
    prefetch,
    ramp,
    split,
    store,
    zeros,
)

# Tiles are taken in square blocks of up to so many pixels. Larger ones are set up less often.
_BLOCK, _LEAST_BLOCK = 64, 16
# Where depths vary by more than this share over a block, its bounds get loose and its float32
# rounds more, so blocks are smaller near a source.
_DEPTH_RANGE = 0.25


class _Tiles(NamedTuple):
    """Room for a block's tiles, each given by its first pixel."""

    #: Where that pixel lies from the block's centre.
    downs: Array
    acrosses: Array
    #: In the view at hand: where the tile's window begins, the pixel's depth, and that times the
    #: offset of its shadow in the window.
    firsts: Array
    depths: Array
    moments: Array
    #: A vector per tile.
    sums: Array
    #: `firsts` as integers, so that addresses need not queue behind the floating-point work.
    cells: Array


def back_project(
    rows: Array, maps: Array, shape: tuple[int, int], paces: Array | None = None
) -> Array:
    """Return the sum over views of `rows`, which are `padded_rows`.

    Without `paces` a pixel interpolates linearly, and divides by its squared depth. With them it
    weighs sample k by ``max(0, 1 - |k - shadow| * depth * paces[k])``, as Joseph's method does.
    A pace is 1 over the larger of the ray's two slopes, ``|map[1, :2] - k * map[0, :2]|``.
    """
    image = np.empty(shape, rows.dtype)

    def smear(strips: slice) -> None:
        floats = padded_rows((len(_Tiles._fields) - 1, _BLOCK**2), rows.dtype)
        tiles = _Tiles._make([*floats, np.empty(_BLOCK**2, np.int32)])
        for top in range(_BLOCK * strips.start, _BLOCK * strips.stop, _BLOCK):
            _sum_strip(rows, paces, maps, top, image[top : top + _BLOCK], tiles)

    for_blocks(math.ceil(shape[0] / _BLOCK), shape[1] * len(rows) // 4, smear)
    return image


@compiled
def deposit(image: Array, maps: Array, rows: Array) -> None:
    """Transpose `back_project` without `paces`, into plain `rows` with `PAD` cells at each end."""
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
    """Return the side of blocks within which no view's depth varies much."""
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
    broad: int,
    tiles: _Tiles,
) -> None:
    (high, wide), width = _tile_shape(rows), lanes(rows)
    half, count = ((len(strip) - 1) / 2, (broad - 1) / 2), 0
    for i in range(0, len(strip), high):
        for j in range(0, broad, wide):
            tiles.downs[count], tiles.acrosses[count] = i - half[0], j - half[1]
            store(tiles.sums, count * width, zeros(rows))
            count += 1
    for view in range(len(rows)):
        _add_view(rows, paces, maps, view, (top + half[0], left + half[1]), half, tiles, count)
    # A lane beyond the image may hold anything, and is dropped here.
    for i in range(len(strip)):
        for j in range(broad):
            tile = i // high * -(-broad // wide) + j // wide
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
    # About the block's centre, a pixel's shadow is `shadow + slopes @ place / its depth`.
    row, deepening, (high, wide) = rows[view], maps[view, 0], _tile_shape(rows)
    depth = deepening[0] * centre[0] + deepening[1] * centre[1] + deepening[2]
    shadow = (
        maps[view, 1, 0] * centre[0] + maps[view, 1, 1] * centre[1] + maps[view, 1, 2]
    ) / depth
    slopes = maps[view, 1, 0] - shadow * deepening[0], maps[view, 1, 1] - shadow * deepening[1]

    # Bounds over the block: on depths, on shadows, on the slopes about any other pixel, and so on
    # how far a tile's shadows lie behind and ahead of its first pixel's.
    nearest = depth - abs(deepening[0]) * half[0] - abs(deepening[1]) * half[1]
    reach = (abs(slopes[0]) * half[0] + abs(slopes[1]) * half[1]) / nearest
    bends = reach * abs(deepening[0]), reach * abs(deepening[1])
    behind = max(bends[0] - slopes[0], 0) * (high - 1) + max(bends[1] - slopes[1], 0) * (wide - 1)
    ahead = max(bends[0] + slopes[0], 0) * (high - 1) + max(bends[1] + slopes[1], 0) * (wide - 1)
    behind, extent = behind / nearest + SLACK, (behind + ahead) / nearest + SLACK + 1
    taps = 2
    if paces is not None:
        steepest = max(abs(slopes[0]) + bends[0], abs(slopes[1]) + bends[1])
        growth = max(abs(deepening[0]), abs(deepening[1]))  # Of a slope, per sample.
        radius = min(steepest / max(nearest - growth, 0.0), abs(shadow) + reach + len(row))
        taps = max(2, int(np.ceil(2 * radius)))

    origin = int(np.floor(shadow + 1 - taps / 2))
    fraction = shadow + 1 - taps / 2 - origin
    following, read = min(view + 1, len(rows) - 1), int(min(reach, len(row))) + WHOLE
    for k in range(origin - read, origin + read + WHOLE, WHOLE):
        prefetch(rows[following], k)
        if paces is not None:
            prefetch(paces[following], k)
    for tile in range(0, count, lanes(row)):
        down, across = load(tiles.downs, tile), load(tiles.acrosses, tile)
        depths = depth + deepening[0] * down + deepening[1] * across
        offsets = fraction + (slopes[0] * down + slopes[1] * across) / depths
        firsts = np.floor(offsets - behind)
        store(tiles.firsts, tile, firsts)
        store(tiles.depths, tile, depths)
        store(tiles.moments, tile, (offsets - firsts) * depths)
    for tile in range(count):
        tiles.cells[tile] = tiles.firsts[tile]

    down = np.floor(ramp(row) / wide)
    across = ramp(row) - wide * down
    deeper = deepening[0] * down + deepening[1] * across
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

    Loops ask for the next tile's, so that its division is under way in time.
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
def _add_tents(row: Array, paces: Array, origin: int, block: tuple, count: int, taps: int) -> None:
    """Add two or three `taps` that all lie in one window."""
    tiles, width, (next_depths, next_moments) = block[0], lanes(row), _pixels(block, 0)
    offsets = next_moments / next_depths
    for tile in range(count):
        depths, cells = next_depths, split(offsets)[0]
        behind = next_moments - np.floor(offsets) * depths  # Less half a depth, for three taps.
        next_depths, next_moments = _pixels(block, tile + 1)
        offsets = next_moments / next_depths
        first, at = origin + tiles.cells[tile], tile * width
        if -width <= first < len(row) - MARGIN:
            values, falls, total = load(row, first), load(paces, first), load(tiles.sums, at)
            if taps == 3:
                distances = behind + 0.5 * depths
                total += max(1 - distances * permute(falls, cells), 0) * permute(values, cells)
                cells, behind = cells + 1, behind - 0.5 * depths
            distances = abs(behind) if taps == 3 else behind
            total += max(1 - distances * permute(falls, cells), 0) * permute(values, cells)
            cells, distances = cells + 1, depths - behind
            total += max(1 - distances * permute(falls, cells), 0) * permute(values, cells)
            store(tiles.sums, at, total)


@inlined
def _add_dense_tents(
    row: Array, paces: Array, origin: int, block: tuple, count: int, taps: int, extent: int
) -> None:
    """Where rays are dense, it is quicker to take each in turn to the whole tile."""
    tiles, width = block[0], lanes(row)
    for tile in range(count):
        cell, at = origin + tiles.cells[tile], tile * width
        first, stop = max(cell, 0), max(min(cell + extent + taps - 1, len(row) - MARGIN), 0)
        (depths, moments), total = _pixels(block, tile), load(tiles.sums, at)
        behind = moments / depths + (taps / 2 - 1 + cell - first)
        for k in range(np.uint64(first), np.uint64(stop)):
            total += max(1 - abs(behind) * (depths * paces[k]), 0) * row[k]
            behind -= 1
        store(tiles.sums, at, total)
