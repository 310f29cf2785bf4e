"""TIFF files: every sample type, stacks, and the raw files that look like TIFF."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import BinaryIO, cast

import numpy as np
import tifffile
from PIL import Image

from pixro.errors import InputError
from pixro.io.frames.pictures import ORIENTATION_TAG, Page, Picture, check_size, decode_deep, from_pillow, to_picture

MAX_PAGES = 100_000

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB = 0, 1, 2  # photometric interpretations
_SENSOR_DATA = (32803, 34892)  # a colour filter array, and linear raw
_UNSIGNED = 1
_DNG_VERSION = 50706
_DEVELOP = "develop it to TIFF or PNG first"


def tiff_pages(file: BinaryIO, name: str) -> Iterator[Page]:
    """The full images, without thumbnails and masks."""
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # it logs the damage that it then raises
    is_canon_raw = file.read(10)[8:] == b"CR"
    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        if len(tiff.pages) > MAX_PAGES:
            raise InputError(f"{name}: over the limit of {MAX_PAGES:,} pages")
        first, pages = tiff.pages.first, cast(Sequence[tifffile.TiffPage], tiff.pages)
        full = [index for index, page in enumerate(pages) if not (page.is_reduced or page.is_mask)]
        if first.photometric in _SENSOR_DATA:
            raise InputError(f"{name}: a raw file, which holds the sensor's mosaic; {_DEVELOP}")
        larger_within = any(inner.aspage().imagewidth > first.imagewidth for inner in first.pages or ())
        if is_canon_raw or _DNG_VERSION in first.tags or larger_within:
            size = f"{first.imagewidth}x{first.imagelength}"
            raise InputError(f"{name}: a raw file, of which only a {size} preview can be decoded; {_DEVELOP}")
        image = None
        for index in full or [0]:
            page = pages[index]
            check_size(name, page.imagewidth, page.imagelength)
            bits = int(np.max(page.bitspersample))
            # Pillow has more codecs, but it misreads or cuts short the other kinds of sample.
            if page.sampleformat == _UNSIGNED and (bits <= 8 or (bits == 12 and page.samplesperpixel == 1)):
                image = image or Image.open(file, formats=["TIFF"])
                image.seek(index)
                picture = replace(from_pillow(image, name), orientation=_orientation(page))  # which Pillow applies
            else:
                picture = _deep_picture(file, page, index, name)
            yield Page(picture, len(full) or 1)


def _orientation(page: tifffile.TiffPage) -> int:
    value = page.tags.valueof(ORIENTATION_TAG)
    return int(value) if value in range(1, 9) else 1


def _deep_picture(file: BinaryIO, page: tifffile.TiffPage, index: int, name: str) -> Picture:
    if page.photometric not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB) or page.samplesperpixel > 4:
        raise InputError(f"{name}: samples of over 8 bits must be gray or RGB")
    if page.imagedepth > 1:
        raise InputError(f"{name}: holds a volume; save its slices as pages")
    in_planes = page.samplesperpixel > 1 and page.planarconfig == 2
    try:
        values, applied = np.moveaxis(page.asarray(), 0, -1) if in_planes else page.asarray(), False
    except (ValueError, KeyError, ImportError, NotImplementedError, tifffile.TiffFileError) as error:
        if "imagecodecs" not in str(error):
            raise
        if in_planes:  # OpenCV scrambles these
            raise InputError(f"{name}: compressed colour in separate planes; save it interleaved") from error
        values, applied = decode_deep(np.memmap(file, np.uint8, "r"), index), True  # LZW, or the float predictor
    if page.photometric == _WHITE_IS_ZERO:
        values = 1 - values if values.dtype.kind == "f" else ~values
    picture = to_picture(values, name, any_range=True)
    return replace(picture, orientation=_orientation(page)) if applied else picture.upright(_orientation(page))
