// Drives the Verilated core's three buses with no Python between clock edges, for long runs.
#include <cstdint>

#include "Vtop.h"

namespace {

struct Harness {
    VerilatedContext context;
    Vtop top{&context};

    // Inputs are set while the clock is low; `sample` sees the bus as the next edge will.
    template <class Sample>
    void cycle(Sample sample) {
        top.clk = 0;
        top.eval();
        sample();
        top.clk = 1;
        top.eval();
    }

    template <class Done>
    bool until(long timeout, Done done) {
        bool finished = false;
        while (!finished && timeout-- > 0) cycle([&] { finished = done(); });
        return finished;
    }
};

const long BUS_TIMEOUT = 64;

}  // namespace

extern "C" {

Harness *core_open() {
    Harness *h = new Harness;
    h->top.rst = 1;
    h->until(4, [] { return false; });
    h->top.rst = 0;
    h->top.s_axil_wstrb = 15;
    h->top.s_axil_bready = h->top.s_axil_rready = 1;
    return h;
}

void core_close(Harness *h) { delete h; }

// Each of these returns a negative number if the core does not answer, or answers with an error.
long core_write(Harness *h, long address, long word) {
    Vtop &top = h->top;
    top.s_axil_awaddr = address;
    top.s_axil_wdata = word;
    top.s_axil_awvalid = top.s_axil_wvalid = 1;
    if (!h->until(BUS_TIMEOUT, [&] { return top.s_axil_awready && top.s_axil_wready; })) return -1;
    top.s_axil_awvalid = top.s_axil_wvalid = 0;
    return h->until(BUS_TIMEOUT, [&] { return top.s_axil_bvalid && !top.s_axil_bresp; }) ? 0 : -1;
}

long core_read(Harness *h, long address) {
    Vtop &top = h->top;
    long word = -1;
    top.s_axil_araddr = address;
    top.s_axil_arvalid = 1;
    if (!h->until(BUS_TIMEOUT, [&] { return top.s_axil_arready; })) return -1;
    top.s_axil_arvalid = 0;
    h->until(BUS_TIMEOUT, [&] {
        if (top.s_axil_rvalid && !top.s_axil_rresp) word = top.s_axil_rdata;
        return top.s_axil_rvalid;
    });
    return word;
}

// Sends one frame and takes its result. Returns the number of beats.
long core_frame(Harness *h, const uint8_t *pixels, long width, long height, int64_t *beats, long room,
                long timeout) {
    Vtop &top = h->top;
    top.s_axis_tvalid = 1;
    for (long i = 0; i < width * height; i++) {
        top.s_axis_tdata = pixels[i];
        top.s_axis_tuser = i == 0;
        top.s_axis_tlast = i % width == width - 1;
        if (!h->until(timeout, [&] { return top.s_axis_tready; })) return -1;
    }
    top.s_axis_tvalid = 0;
    top.m_axis_tready = 1;
    long count = 0;
    const bool ended = h->until(timeout, [&] {
        if (top.m_axis_tvalid && count < room) beats[count++] = top.m_axis_tdata;
        return top.m_axis_tvalid && top.m_axis_tlast;
    });
    h->until(2, [] { return false; });  // the counters follow the last beat
    return ended ? count : -1;
}

// A camera that never waits spreads a frame evenly over `cycles`. Each beat that comes meanwhile is noted with its
// `tlast` and its cycle. Returns their number.
long core_film(Harness *h, const uint8_t *pixels, long width, long height, int64_t (*beats)[3], long room,
               long cycles) {
    Vtop &top = h->top;
    long count = 0, sent = 0;
    bool stalled = false;
    top.m_axis_tready = 1;
    for (long now = 0; now < cycles; now++) {
        // The last pixel comes in the last cycle, so the next frame begins while this one is on offer.
        top.s_axis_tvalid = sent * (cycles - 1) <= now * (width * height - 1);
        if (top.s_axis_tvalid) {
            top.s_axis_tdata = pixels[sent];
            top.s_axis_tuser = sent == 0;
            top.s_axis_tlast = sent++ % width == width - 1;
        }
        h->cycle([&] {
            stalled |= top.s_axis_tvalid && !top.s_axis_tready;
            if (!top.m_axis_tvalid || count == room) return;
            beats[count][0] = top.m_axis_tdata;
            beats[count][1] = top.m_axis_tlast;
            beats[count++][2] = now;
        });
    }
    top.s_axis_tvalid = 0;
    return stalled ? -1 : count;
}

#if VM_COVERAGE
void core_cover(Harness *h, const char *path) { h->context.coveragep()->write(path); }
#endif
}
