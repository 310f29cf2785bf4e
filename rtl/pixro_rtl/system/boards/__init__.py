"""Whole boards: the camera, the core and the link, with pins and a PLL. Each board is one module with a `BOARD`."""

REGISTRY = {"ulx3s": "pixro_rtl.system.boards.ulx3s"}
