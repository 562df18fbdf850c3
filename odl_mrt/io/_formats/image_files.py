"""TIFF and PNG files."""

import logging
import math
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.io._options import Options
from odl_mrt.io._sources import Contiguous, ImageStack, Index, Loaded, Source, parsing

# The signature, and from the first chunk the width, the height, the bit depth and the colour type.
_PNG_HEADER = struct.Struct(">8s8xIIBB")
_PNG_TAIL = 1024  # The last chunk lies within so many bytes of the end, even in a padded file.


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import tifffile

    def mute(record: logging.LogRecord) -> bool:  # `_check_whole` reports what matters.
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(mute)
    try:
        # These two dialects would open every other file of their series as well.
        alone = {"is_ome": False, "is_mmstack": False}
        with parsing(path, "a TIFF file"), tifffile.TiffFile(path, **alone) as file:  # type: ignore[arg-type]
            yield file
    finally:
        logger.removeFilter(mute)


def _check_whole(file: Any, pages: list[Any]) -> None:
    """Refuse a file that lacks a page, a tag or a strip.

    tifffile hands over what it can read, and reports the rest only in a log, which may be off.
    """
    form, handle = file.tiff, file.filehandle
    for page in pages:
        handle.seek(page.offset)
        [num_tags] = struct.unpack(form.tagnoformat, handle.read(form.tagnosize))
        ends = [*map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))]
        has_strips = len(ends) >= math.prod(page.chunked) and 0 not in page.databytecounts
        if len(page.tags) < num_tags or not has_strips or max(ends) > handle.size:
            raise ValueError(f"page {page.index} is cut short")
    handle.seek(num_tags * form.tagsize, 1)
    if handle.read(form.offsetsize) != bytes(form.offsetsize):  # The offset of the next page.
        raise ValueError(f"it is cut short after page {len(pages) - 1}")


def _declared_size(first: Any) -> int:
    """Return how many values the description of an ImageJ or tifffile stack says that it has."""
    if images := re.search(r"^images=(\d+)", first.imagej_description or "", re.MULTILINE):
        return int(images[1]) * int(first.size)
    shape = re.search(r'shape"?[:=] ?[\[(]([\d, ]+)', first.shaped_description or "")
    return math.prod(map(int, re.findall(r"\d+", shape[1]))) if shape else 0


@dataclass(frozen=True, eq=False)
class _EncodedPages(Source):
    path: Path
    #: Where the directory of each page starts, which spares a walk along their chain.
    offsets: tuple[int, ...]

    @property
    def files(self) -> set[Path]:
        return {self.path}

    @property
    def chunk_shape(self) -> tuple[int, ...]:
        return (1, *self.shape[-2:])[-len(self.shape) :]

    def read(self, index: Index) -> Array:
        import tifffile

        parts = []
        with parsing(self.path, "a TIFF file"), tifffile.TiffFile(self.path) as file:
            for offset in self.offsets[index[0] if len(index) == 3 else slice(1)]:
                file.filehandle.seek(offset)
                page = tifffile.TiffPage(file, index=0)
                parts.append(page.asarray(maxworkers=1)[index[-2:]].copy())
        return np.stack(parts) if len(index) == 3 else parts[0]


def open_tiff(path: Path, options: Options) -> Source:
    """Return the file's image, or its pages as one array, in their stored orientation."""
    import tifffile

    with _opened(path) as file:
        pages = [page.aspage() for page in file.pages]
        if not pages:
            raise ValueError("it has no image")
        _check_whole(file, pages)
        pages = [page for page in pages if not page.is_reduced] or pages  # Not the thumbnails.
        first = pages[0]
        shape = (len(pages), *first.shape)[len(pages) == 1 :]
        dtype = np.dtype(file.byteorder + first.dtype.char)
        # ImageJ lists only the first page of a large stack.
        series = file.series[0] if len(pages) == 1 or file.is_imagej else None
        offset = None if series is None or len(file.series) > 1 else series.dataoffset
        held = sum(page.size for page in pages) if series is None or offset is None else series.size
        if held < (declared := _declared_size(first)):
            raise ValueError(
                f"it is cut short, with {held} of the {declared} values that it declares"
            )
        orientation = int(first.tags.valueof("Orientation", 1))
    if first.samplesperpixel > 1 or first.photometric == tifffile.PHOTOMETRIC.PALETTE:
        raise ValueError(f"{path} is a colour image; save the measured values as greyscale")
    if len({(page.shape, page.dtype) for page in pages}) > 1:
        raise ValueError(f"the pages of {path} differ in shape or type, so they are not one scan")
    if first.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise ValueError(
            f"{path} has the compression {first.compression!r}, which imagecodecs lacks"
        )
    options.check_size(f"one image of {path}", first.nbytes)
    labels = {"orientation": str(orientation)} if orientation != 1 else {}
    if series is not None and offset is not None:
        return Contiguous(series.shape, dtype, path, offset, labels=labels)
    if len(pages) > 1 and all(page.is_final for page in pages):
        images = tuple(Contiguous(page.shape, dtype, path, page.dataoffsets[0]) for page in pages)
        return ImageStack(shape, dtype, images, labels=labels)
    return _EncodedPages(shape, dtype, path, tuple(page.offset for page in pages), labels=labels)


def read_png(path: Path, options: Options) -> Source:
    """Return a greyscale image's values, unscaled."""
    import imageio.v3 as imageio

    with parsing(path, "a PNG file"), path.open("rb") as file:
        signature, width, height, depth, colour = _PNG_HEADER.unpack(file.read(_PNG_HEADER.size))
        if signature != b"\x89PNG\r\n\x1a\n":
            raise ValueError("it does not start as one")
        file.seek(max(0, path.stat().st_size - _PNG_TAIL))
        if b"IEND" not in file.read():
            raise ValueError("it is cut short")
    if colour != 0 or depth < 8:
        raise ValueError(f"{path} is not greyscale of 16 or 8 bits, so its values are not readings")
    options.check_size(f"the image of {path}", width * height * depth // 8)
    with parsing(path, "a PNG file"):
        return Loaded.of(imageio.imread(path.read_bytes(), plugin="pillow", index=0))
