"""Radiona's ULX3S with the LFE5U-85F. The camera is on header J1, where GP0 can carry a clock."""

from amaranth_boards.ulx3s import ULX3S_85F_Platform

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
    held_high=(("esp32", "gpio0"),),  # so that an ESP32 on the board starts as usual
)
