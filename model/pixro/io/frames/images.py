"""Image files to pictures: single ones, stacks and animations."""

import os
import sys
import threading
import warnings
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from pixro.errors import InputError, Notice, require
from pixro.io.frames.levels import on_one_scale
from pixro.io.frames.pictures import (
    MAX_PIXELS,
    ORIENTATION_TAG,
    ORIENTATIONS,
    Gray,
    Page,
    Picture,
    check_size,
    decode_deep,
    from_pillow,
    to_picture,
)
from pixro.support.text import first_line, reading

if TYPE_CHECKING:
    from PIL.ImageFile import ImageFile

SUFFIXES = frozenset(".png .jpg .jpeg .jpe .tif .tiff .pnm .pbm .pgm .ppm .bmp .webp .heic .heif .hif .avif".split())
KINDS = "PNG, JPEG, TIFF, PNM, BMP, WebP, HEIC or AVIF"

_PILLOW_FORMATS = ("PNG", "JPEG", "PPM", "BMP", "WEBP", "AVIF")
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_HEIF_BRANDS = (b"hei", b"hev", b"mif1", b"msf1")
_STDERR_LOCK = threading.Lock()


def is_image_name(name: str) -> bool:
    return os.path.splitext(name)[1].lower() in SUFFIXES


def read_image(path: Path) -> Gray:
    """One upright gray image. For frames that are compared, use `on_one_scale` and `read_picture`."""
    picture = read_picture(path)
    return picture.gray() if picture.white else on_one_scale(picture)[0]


def read_picture(path: Path) -> Picture:
    """Decode an image file, whatever its suffix, and turn it upright."""
    with closing(read_pages(path)) as pages:
        page = next(pages)
    if isinstance(page.picture, InputError):
        raise page.picture
    if page.count > 1:
        advice = "to track through them, give that file alone as the source"
        warnings.warn(f"{path}: only the first of its {page.count} images is read; {advice}", Notice, stacklevel=2)
    return page.picture


def read_pages(path: Path) -> Generator[Page, None, None]:
    """Each image of a file, of which there is at least one. They end at the first that is damaged."""
    with reading(path):
        file = open(path, "rb")
    yield from decode_pages(file, str(path))


def decode_pages(file: BinaryIO, name: str) -> Generator[Page, None, None]:
    with file, closing(_pages(file, name)) as pages:
        while True:
            try:
                with _quiet():
                    page = next(pages, None)
            except MemoryError:
                raise
            except Exception as error:  # decoders raise many types on damaged data
                page = Page(_explained(error, name))
            if page is None:
                return
            yield page


def _explained(error: Exception, name: str) -> InputError:
    from PIL import Image

    if isinstance(error, InputError):
        return error
    if isinstance(error, Image.DecompressionBombError):
        return InputError(f"{name}: over the limit of {MAX_PIXELS // 10**6} megapixels")
    if isinstance(error, Image.UnidentifiedImageError):
        return InputError(f"{name}: not a {KINDS} image, or its header is damaged or of a rare kind")
    return InputError(f"{name}: damaged image: {first_line(error)}")


def _pages(file: BinaryIO, name: str) -> Generator[Page, None, None]:
    from PIL import Image

    opening = file.read(32)
    file.seek(0)
    if not opening:
        raise InputError(f"{name}: the file is empty")
    if opening[:4] in _TIFF_MARKS:
        from pixro.io.frames.tiff import tiff_pages

        yield from tiff_pages(file, name)
        return
    is_heic = opening[4:8] == b"ftyp" and b"avi" not in opening and any(brand in opening for brand in _HEIF_BRANDS)
    if is_heic:
        require("pillow_heif", "heic").register_heif_opener()
    image = Image.open(file, formats=["HEIF"] if is_heic else _PILLOW_FORMATS)
    check_size(name, *image.size)
    if image.format == "PNG":
        image.verify()  # decoding alone skips the checksums of the pixel data
        image = Image.open(file, formats=_PILLOW_FORMATS)
    # A JPEG's or a HEIC's further images are previews and gain maps.
    count = getattr(image, "n_frames", 1) if image.format in ("PNG", "WEBP", "AVIF") else 1
    if count == 1:
        yield Page(_still(image, file, name))
        return
    poster = int(bool(image.info.get("default_image")))  # what a viewer that cannot animate shows
    for index in range(poster, count):
        image.seek(index)
        picture = from_pillow(image, name).upright(image.getexif().get(ORIENTATION_TAG))
        yield Page(picture, count - poster, image.info.get("duration", 0) / 1000)


def _still(image: "ImageFile", file: BinaryIO, name: str) -> Picture:
    stated_white = _pnm_white(image)
    # Pillow keeps only the high byte of deep colour, which leaves 4 bits of a 12-bit sensor.
    deep_colour = image.format == "PNG" and image.mode in ("RGB", "RGBA", "LA") and ";16" in str(image.tile[0][3])
    if stated_white > 255 or deep_colour:
        file.seek(0)
        picture = to_picture(decode_deep(np.frombuffer(file.read(), np.uint8)), name)
    else:
        picture = from_pillow(image, name)
    if 255 < stated_white < 65535:
        picture = replace(picture, white=stated_white)
    if image.format == "HEIF":  # which its decoder has turned
        return replace(
            picture, orientation=turn if (turn := image.info.get("original_orientation")) in ORIENTATIONS else 1
        )
    return picture.upright(image.getexif().get(ORIENTATION_TAG))


def _pnm_white(image: "ImageFile") -> int:
    """The maximum that a PNM header states, or 0."""
    if image.format != "PPM" or image.mode in ("1", "F"):
        return 0
    decoder, _, _, arguments = image.tile[0]
    if decoder == "raw" or not isinstance(arguments, tuple):
        return 65535 if image.mode.startswith("I") else 255
    return int(arguments[-1])


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence the decoders. libpng and libtiff write straight to descriptor 2, past Python."""
    with _STDERR_LOCK, warnings.catch_warnings(), open(os.devnull, "wb") as null:
        warnings.simplefilter("ignore")
        if sys.__stderr__ is None:  # started without one, so descriptor 2 may be any file
            yield
            return
        saved = os.dup(2)
        try:
            os.dup2(null.fileno(), 2)
            yield
        finally:
            os.dup2(saved, 2)
            os.close(saved)
