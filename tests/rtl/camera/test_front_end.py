"""The front end between a camera's pins and the core's own check of a frame's shape."""

import subprocess

import numpy as np
import pytest
from amaranth import ClockDomain, Module
from amaranth.lib import wiring
from amaranth.sim import Simulator

from pixro.optics.binning import Binning, Video
from pixro_rtl import FrontEnd
from pixro_rtl.core.video_input import VideoInput
from pixro_rtl.emission.templating import hex_file
from pixro_rtl.verilog import clocked_verilog
from pixro_tb.board.camera_pins import HREF_BIT, VSYNC_BIT, CameraModel
from pixro_tb.builds import find_icarus

TIMEOUT = 400
PAUSE, RESET = "pause", "reset"


def camera_of(binning, blanking=3):
    return CameraModel(binning.video, blanking, sync_lines=2, lines_before=1, lines_after=0)


def noise(binning, count):
    """With a white frame and a black one, which reach the ends of every sum."""
    video, camera = binning.video, camera_of(binning)
    lumas = list(np.random.default_rng(1).integers(0, 1 << video.bits, (count, video.height, video.width)))
    lumas[0][: video.height // 2], lumas[0][video.height // 2 :] = (1 << video.bits) - 1, 0
    return [camera.samples(luma, seed) for seed, luma in enumerate(lumas)]


def play(binning, *script, speed=0.71, held=range(0)):
    """Each frame as the core gets it, or None for a bad one. `speed` is the camera's clock over the core's.

    The script has waveforms, and PAUSE or RESET, for which the camera's clock stops. In `held` cycles the core waits.
    """
    m = Module()
    m.domains.sync = domain = ClockDomain()
    m.submodules.front = front = FrontEnd(binning, TIMEOUT)
    m.submodules.core = core = VideoInput(binning.width, binning.height)
    wiring.connect(m, front.m_axis, core.s_axis)
    frames, pulses, pins, idle = [], [], front.camera, int(binning.video.edge == "falling")

    async def camera(sim):
        for part in script:
            if part is RESET:
                sim.set(domain.rst, 1)
                await sim.tick()
                sim.set(domain.rst, 0)
            elif part is PAUSE:
                await sim.tick().repeat(TIMEOUT + 50)
            else:
                for word in part.tolist():
                    sim.set(pins.data, word % (1 << HREF_BIT))
                    sim.set(pins.href, word >> HREF_BIT & 1)
                    sim.set(pins.vsync, word >> VSYNC_BIT)
                    for level in (1 - idle, idle):
                        await sim.delay(0.5e-6 / speed)
                        sim.set(pins.pclk, level)
                        sim.set(pins.data, 0)  # so that the wrong edge reads nothing
        await sim.tick().repeat(50)

    async def ready(sim):
        sim.set(core.frames.ready, 1)
        if held:
            await sim.tick().repeat(held.start)
            sim.set(core.frames.ready, 0)
            await sim.tick().repeat(len(held))
            sim.set(core.frames.ready, 1)

    async def collect(sim):
        frame, write, offer = np.zeros((binning.height, binning.width), np.uint8), core.write, core.frames
        watched = write.en, write.x, write.y, write.data, offer.valid & offer.ready, offer.payload.good
        async for _, _, writes, x, y, pixel, taken, whole, good, flagged in sim.tick().sample(
            *watched, front.good, front.flagged
        ):
            if writes:
                frame[y, x] = pixel
            if taken:
                frames.append(frame.tolist() if whole else None)
            pulses.extend([True] * good + [False] * flagged)

    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_testbench(camera)
    simulator.add_testbench(ready, background=True)
    simulator.add_process(collect)
    simulator.run()
    assert any(part is RESET for part in script) or pulses == [frame is not None for frame in frames]
    return frames


def model(binning, *frames):
    return [None if frame is None else binning.frame(frame).tolist() for frame in frames]


@pytest.mark.parametrize(
    ("binning", "speed"),
    [
        (Binning.of(Video(4, 4), 4, 4), 0.31),
        (Binning(Video(9, 6, bits=10, vsync="low"), 5, 4, 1, 4, 2), 1.73),
        (Binning.of(Video(14, 13, "yuyv", href="low"), 4, 4), 3.1),
        (Binning(Video(11, 9, "uyvy", 9, edge="falling"), 5, 4, 2, 1, 0), 1.9),
        (Binning.of(Video(14, 13, "bayer", 12), 4, 4), 1.01),
        (Binning.of(Video(20, 20, bits=11), 4, 4), 4.3),
    ],
    ids=lambda value: (
        f"{value.video.encoding}{value.video.bits}/{value.factor}" if isinstance(value, Binning) else value
    ),
)
def test_the_pixels_are_the_models(binning, speed):
    frames = noise(binning, 2)
    assert play(binning, camera_of(binning, 8).film(frames), speed=speed) == model(binning, *frames)


CROPPED = Binning.of(Video(10, 10), 4, 4)
A, B = noise(CROPPED, 2)
CAMERA = camera_of(CROPPED)
MISSHAPEN = {
    "a line more": [*A, A[0]],
    "a line fewer, below the crop": A[:-1],
    "a line above the crop alone": A[:1],
    "wider": np.pad(A, ((0, 0), (0, 2))),
    "narrower, beside the crop": A[:, :-1],
    "half the size": A[::2, ::2],
    "the last line short": [*A[:-1], A[-1][:-1]],
    "16 samples more, which a count could wrap round to": [np.pad(A[0], (0, 16)), *A[1:]],
    "16 lines more": [*A, *A, *A[:6]],
}


def test_each_frame_of_another_size_is_flagged_once():
    frames = play(CROPPED, CAMERA.film([*MISSHAPEN.values(), B]), speed=2.3)
    assert frames == [None] * len(MISSHAPEN) + model(CROPPED, B)


@pytest.mark.parametrize("cut", [44, 75, 165])
def test_a_frame_that_is_joined_late_is_flagged(cut):
    assert play(CROPPED, CAMERA.film([A, B])[cut:], speed=1.4) == model(CROPPED, None, B)


@pytest.mark.parametrize("cut", [100, 168], ids=["inside the crop", "after the last pixel"])
def test_a_camera_that_stops_in_a_frame_gives_one_flagged_frame(cut):
    film = CAMERA.film([A, B])
    assert play(CROPPED, film[:cut], PAUSE) == [None]
    assert play(CROPPED, film[:cut], PAUSE, PAUSE, film[cut:]) == model(CROPPED, None, B)


def test_a_camera_that_stops_between_frames_is_flagged_too():
    assert play(CROPPED, PAUSE, CAMERA.film([A]), PAUSE, CAMERA.film([B])) == model(CROPPED, A, None, B)


def test_a_reset_needs_no_pixel_clock():
    film = CAMERA.film([A, B])
    assert play(CROPPED, film[:100], RESET, film[100:]) == model(CROPPED, None, B)


@pytest.mark.parametrize("cycles", [250, 330, 420, 520])
def test_a_core_that_waits_too_long_loses_frames_but_gets_no_wrong_one(cycles):
    binning = Binning.of(Video(10, 10), 5, 5)
    sent = noise(binning, 6)
    frames = play(binning, camera_of(binning).film(sent), speed=1.3, held=range(10, 150 + cycles))
    right = model(binning, *sent)
    assert None in frames and frames[0] == right[0] and frames[-1] == right[-1]
    assert [frame for frame in frames if frame] == [frame for frame in right if frame in frames]


def test_a_camera_too_fast_for_the_core_is_flagged():
    binning = Binning.of(Video(8, 8), 8, 8)
    frames = play(binning, camera_of(binning).film(noise(binning, 2)), speed=4)
    assert frames and not any(frames)


TESTBENCH = """module tb;
  reg clk = 0, rst = 1, pclk = 0;
  reg [13:0] film [0:%d], word = 0;
  wire [7:0] pixel;
  wire valid, first, last;
  integer i;
  front f(.clk(clk), .rst(rst), .enable(1'b1), .camera_pclk(pclk), .camera_data(word[7:0]), .camera_href(word[12]),
    .camera_vsync(word[13]), .m_axis_tdata(pixel), .m_axis_tvalid(valid), .m_axis_tready(1'b1),
    .m_axis_tuser(first), .m_axis_tlast(last));
  always #10 clk = ~clk;
  always @(posedge clk) begin rst <= 0; if (valid !== 0) $display("%%0d %%0d %%0d", pixel, first, last); end
  initial begin
    $readmemh("film.hex", film);
    for (i = 0; i < $size(film); i = i + 1) begin word = film[i]; #7 pclk = 1; #7 pclk = 0; end
    #400 $finish;
  end
endmodule
"""


def test_the_verilog_leaves_no_x_in_icarus(tmp_path):
    film = CAMERA.film([A])
    files = clocked_verilog("front", FrontEnd(CROPPED)) | {"tb.v": TESTBENCH % (len(film) - 1)}
    for name, text in (files | {"film.hex": hex_file(film, 14)}).items():
        (tmp_path / name).write_text(text)
    subprocess.run([find_icarus("iverilog"), "-g2012", *files], cwd=tmp_path, check=True)
    lines = subprocess.check_output([find_icarus("vvp"), "a.out"], cwd=tmp_path, text=True).splitlines()
    expected = [f"{pixel} {int(x == y == 0)} {int(x == 3)}" for (y, x), pixel in np.ndenumerate(CROPPED.frame(A))]
    assert [line for line in lines if "finish" not in line] == expected
