/* Sends each frame in main_ram through the core, and prints its result on the UART. It needs no C library. */
#include <generated/csr.h>
#include <generated/mem.h>
#include <system.h>

#include "footage.h" /* FOOTAGE_FRAMES, and FOOTAGE_CAMERA as fx, fy, cx, cy or FOOTAGE_LENS from `pixro lens` */
#include "pixro_core_driver.h"

#ifdef PIXRO_VIDEO_COLUMNS
#define FRAME_BYTES ((PIXRO_VIDEO_COLUMNS * PIXRO_VIDEO_ROWS + 3) / 4 * 4)
#else
#define FRAME_BYTES ((PIXRO_COLUMNS * PIXRO_ROWS + 3) / 4 * 4)
#endif
#ifdef PIXRO_STATUS_ATTITUDE
#define MOST_BEATS PIXRO_RESULT_TRACKED_ESTIMATES
#else
#define MOST_BEATS PIXRO_RESULT_ESTIMATES
#endif

static pixro_device core;
static uint64_t packet[MOST_BEATS];

static uint32_t get(void *base, uint32_t offset) { return ((volatile uint32_t *)base)[offset / 4]; }
static void put(void *base, uint32_t offset, uint32_t word) { ((volatile uint32_t *)base)[offset / 4] = word; }

/* Moves one frame in and its packet out. Returns the number of beats. An engine starts when its `enable` rises. */
static size_t exchange(uintptr_t frame) {
    pixro_core_frames_enable_write(0);
    pixro_core_frames_base_write(frame);
    pixro_core_frames_length_write(FRAME_BYTES);
    pixro_core_frames_enable_write(1);

    pixro_core_packets_enable_write(0);
    pixro_core_packets_base_write((uintptr_t)packet);
    pixro_core_packets_length_write(sizeof packet);
    pixro_core_packets_enable_write(1);

    while (!pixro_core_packets_done_read()) continue;
    flush_cpu_dcache(); /* which still holds the last packet */
    __asm__ volatile("" ::: "memory");
    return pixro_core_packets_offset_read() / 2;
}

static void print(const char *text) {
    for (; *text; text++) {
        while (uart_txfull_read()) continue;
        uart_rxtx_write((uint8_t)*text);
    }
}

static void print_integer(int64_t value) {
    char text[22] = {0}, *first = text + sizeof text - 1;
    uint64_t rest = value < 0 ? -(uint64_t)value : (uint64_t)value;
    do *--first = (char)('0' + rest % 10);
    while (rest /= 10);
    if (value < 0) *--first = '-';
    *--first = ' ';
    print(first);
}

/* In units of the last bit, so that nothing is rounded. */
static void print_words(const char *label, const double *values, int count, int fraction) {
    print(label);
    for (int i = 0; i < count; i++) print_integer((int64_t)(values[i] * (double)((uint64_t)1 << fraction)));
}

static void print_result(const pixro_result *result) {
    print("frame");
    print_integer(result->frame);
    print(" status");
    print_integer(result->status);
    print_words(" rotvec", result->rotvec, 3, PIXRO_RESULT_ROTVEC_FRACTION);
#ifdef PIXRO_STATUS_ATTITUDE
    if (result->status & PIXRO_STATUS_ATTITUDE)
        print_words(" attitude", result->attitude, 4, PIXRO_RESULT_ATTITUDE_FRACTION);
#endif
    print("\n");
}

static void stop(const char *why, const char *detail) {
    print(why);
    print(detail);
    print("\n");
    for (;;) continue;
}

/* LiteX's start-up code sends every trap here. No interrupt is enabled. */
void isr(void) { stop("error: the CPU trapped", ""); }

int main(void) {
    if (pixro_open(&core, get, put, (void *)PIXRO_CORE_BASE) != PIXRO_OK)
        stop("error: the driver is for another core: ", core.culprit);
#ifdef FOOTAGE_LENS
    if (pixro_load_lens(&core, FOOTAGE_LENS, sizeof FOOTAGE_LENS / sizeof *FOOTAGE_LENS) != PIXRO_OK)
        stop("error: the lens was not loaded: ", core.culprit ? core.culprit : "the core did not take it");
#else
    if (pixro_set_camera(&core, FOOTAGE_CAMERA) != PIXRO_OK)
        stop("error: the camera does not fit: ", core.culprit);
#endif

    for (uintptr_t i = 0; i < FOOTAGE_FRAMES; i++) {
        pixro_result result;
        const size_t beats = exchange(MAIN_RAM_BASE + i * FRAME_BYTES);
        if (pixro_decode(&core, packet, beats, &result) == PIXRO_BAD_PACKET) stop("error: a packet is cut short", "");
        print_result(&result);
    }
    return 0;
}

/* The compiler may call these two for structures and arrays. Drop them if you link a C library. */
void *memcpy(void *to, const void *from, size_t count) {
    while (count--) ((volatile char *)to)[count] = ((const char *)from)[count];
    return to;
}

void *memset(void *to, int byte, size_t count) {
    while (count--) ((volatile char *)to)[count] = (char)byte;
    return to;
}
