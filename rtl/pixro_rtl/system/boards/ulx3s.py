"""Radiona's ULX3S. The camera is on header J1, where GP0 can carry a clock."""

from dataclasses import replace

from amaranth_boards.ulx3s import ULX3S_12F_Platform, ULX3S_25F_Platform, ULX3S_85F_Platform

from pixro_rtl.synthesis.devices import DEVICES
from pixro_rtl.system.boards.shell import Board

BOARD = Board(
    platform=ULX3S_85F_Platform,
    loader="ulx3s",
    clock_hz=50_000_000,
    reset_button=("button_fire", 0),
    connector=("gpio", 0),
    camera={
        **{"pclk": "0+", "href": "0-", "vsync": "1+", "xclk": "1-"},
        "data": "2+ 2- 3+ 3- 4+ 4- 5+ 5- 8+ 8- 9+ 9-",
        **{"sioc": "6+", "siod": "6-", "reset": "7+", "pwdn": "7-"},
    },
    # An ESP32 on the board starts as usual if its GPIO0 is high. That is L2 up to v3.0, and F1 from v3.1.6 on.
    # The other ball is then its enable or its GPIO22, so neither is driven.
    pulled_up=("L2", "F1"),
)
BOARD_25F = replace(BOARD, platform=ULX3S_25F_Platform, device=DEVICES["ecp5-25f"])
# nextpnr gives the 12F all that the 25F has, which is more than Lattice promises.
BOARD_12F = replace(BOARD_25F, platform=ULX3S_12F_Platform, device=replace(BOARD_25F.device, title="LFE5U-12F"))
