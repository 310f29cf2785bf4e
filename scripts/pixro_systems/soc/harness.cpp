// Clocks the Verilated SoC and listens to its UART. It has no other tie to the outside.
#include "Vtop.h"

namespace {

struct Harness {
    VerilatedContext context;
    Vtop top{&context};
};

}  // namespace

extern "C" {

// The memories are read here, from the working folder.
Harness *soc_open() {
    Harness *h = new Harness;
    h->top.serial_source_ready = 1;
    h->top.eval();
    return h;
}

void soc_close(Harness *h) { delete h; }

// The UART's next byte, or -1 if none comes within `cycles`.
int soc_listen(Harness *h, long cycles) {
    int byte = -1;
    while (byte < 0 && cycles-- > 0) {
        if (h->top.serial_source_valid) byte = h->top.serial_source_data;
        h->top.sys_clk = 1;
        h->top.eval();
        h->top.sys_clk = 0;
        h->top.eval();
    }
    return byte;
}
}
