"""Compile the example's firmware with a build's driver."""

import shutil
from collections.abc import Mapping
from pathlib import Path

from pixro.errors import InputError, require
from pixro.optics.pinhole import Camera
from pixro.support.files import write_text
from pixro.support.processes import run_tool
from pixro_rtl.emission.edited_build import EmittedBuild
from pixro_rtl.emission.lens_image import lens_file, lens_image
from pixro_rtl.emission.templating import named
from pixro_rtl.verilog import DEFAULT_NAME

_TRIPLES = ("riscv64-unknown-elf", "riscv32-unknown-elf", "riscv-none-elf", "riscv64-elf")
# Version 2.2 of the ISA counts the CSR instructions as part of rv32im, for which compilers ship a libgcc.
_FLAGS = ("-march=rv32im", "-misa-spec=2.2", "-mabi=ilp32", "-O2", "-ffreestanding", "-nostdlib", "-Wall", "-Wextra")


def find_toolchain() -> str:
    """What the names of the RISC-V tools begin with."""
    for triple in _TRIPLES:
        if shutil.which(f"{triple}-gcc") and shutil.which(f"{triple}-objcopy"):
            return f"{triple}-"
    raise InputError(f"{_TRIPLES[0]}-gcc is not on PATH: install it (on Debian, the package gcc-{_TRIPLES[0]})")


def _described(camera: Camera, build: EmittedBuild) -> str:
    """As its driver takes it."""
    if build.core.has_engine:
        array = lens_file(Path("footage.h"), lens_image(build.core, camera, build.settings), DEFAULT_NAME).decode()
        return f"{array}\n#define FOOTAGE_LENS {DEFAULT_NAME}_lens_footage\n"
    intrinsics = ", ".join(repr(float(value)) for value in (camera.fx, camera.fy, camera.cx, camera.cy))
    return f"#define FOOTAGE_CAMERA {intrinsics}\n"


def compile_firmware(
    build: EmittedBuild, headers: Mapping[str, str], camera: Camera, frames: int, scratch: Path
) -> Path:
    """The ROM's image, in `scratch`. `headers` describe the SoC."""
    tools, here, folder, name = find_toolchain(), Path(__file__).parent, build.folder, build.name
    litex = Path(require("litex.soc", "soc").__path__[0])
    cpu = litex / "cores" / "cpu" / "vexriscv"
    files = {
        **{f"generated/{header}": text for header, text in headers.items()},
        "footage.h": f"#define FOOTAGE_FRAMES {frames}\n{_described(camera, build)}",
        "firmware.c": named((here / "firmware.c").read_text(), name),
    }
    for file, text in files.items():
        write_text(scratch / file, text)

    includes = [f"-I{path}" for path in (".", folder.resolve(), cpu, litex / "software" / "include")]
    sources = ("crt0.o", "firmware.c", folder.resolve() / f"{name}_core_driver.c")
    gcc = (f"{tools}gcc", *_FLAGS)
    run_tool([*gcc, "-c", cpu / "crt0.S"], scratch)
    run_tool([*gcc, *includes, "-T", here / "firmware.ld", *sources, "-lgcc", "-o", "firmware.elf"], scratch)
    run_tool([f"{tools}objcopy", "-O", "binary", "firmware.elf", "firmware.bin"], scratch)
    return scratch / "firmware.bin"
