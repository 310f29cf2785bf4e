/* A driver for pixro_core, in C99. It needs no library, not even libm, and allocates nothing.
 * It belongs to one build: pixro_open refuses any other core. */
#ifndef PIXRO_CORE_DRIVER_H
#define PIXRO_CORE_DRIVER_H

#include <stddef.h>
#include <stdint.h>

#include "pixro_core.h"

#ifdef __cplusplus
extern "C" {
#endif

/* What a call returns. */
typedef enum {
    PIXRO_OK = 0,
    PIXRO_WRONG_CORE,  /* the core's identity, size or digest is not this header's */
    PIXRO_BAD_SETTING, /* a value is impossible, or too large or small for its register; nothing was written */
    PIXRO_BAD_PACKET,  /* the packet's length is not that of a result */
{% if engine %}
    PIXRO_NO_ROTATION, /* the frame was bad, or had none before it: the rotation means nothing */
    PIXRO_STILL_BUSY,  /* the core did not finish its frame, as when nothing takes its packet; nothing was changed */
    PIXRO_NO_LENS      /* the core has only part of a lens, and takes no frame until pixro_load_lens succeeds */
{% else %}
    PIXRO_NO_ROTATION  /* the frame was bad, or had none before it: the rotation means nothing */
{% endif %}
} pixro_outcome;

/* You supply these two. `offset` is in bytes from the core's base address, and `context` is yours. */
typedef uint32_t (*pixro_read_function)(void *context, uint32_t offset);
typedef void (*pixro_write_function)(void *context, uint32_t offset, uint32_t word);

typedef struct {
{% if not engine %}
    double fx, fy, cx, cy; /* the pinhole camera, in pixels of the core's frames, with pixel centres at integers */
    double sigma_prior;    /* of the prior at the current estimate, in radians */
    double sigma_data;     /* of an intensity, where white is 1 */
    double sigma_reg;      /* between linked variables, in radians */
{% endif %}
    double start[3];       /* the rotation vector that a solve starts from */
    uint32_t iterations;   /* sweeps a frame, in all stages together */
{% if not engine %}
    uint32_t window;       /* how many pixels away frame b may be read */
{% endif %}
} pixro_settings;

typedef struct {
    pixro_read_function read;
    pixro_write_function write;
    void *context;
    pixro_settings settings; /* what the core has been given; change a copy, and call pixro_configure */
    const char *culprit;     /* after PIXRO_WRONG_CORE or PIXRO_BAD_SETTING, the register or setting at fault */
} pixro_device;

/* Rotations take a ray of the earlier frame to the later one: x right, y down, z forward. Angles are in radians. */
typedef struct {
    uint32_t status; /* the PIXRO_STATUS_ bits */
    uint32_t frame;  /* counted from 1 since reset */
    /* The packet's fields, as pixro_core.h describes them. */
{% for field in fields %}
    double {{ field }}[PIXRO_RESULT_{{ field | upper }}_COUNT];
{% endfor %}
    double quaternion[4];    /* x, y, z, w */
    double covariance[3][3]; /* of the rotation, perturbed on the right */
#ifdef PIXRO_STATUS_ATTITUDE
    /* Zero unless the status has PIXRO_STATUS_ATTITUDE. The earlier frame is then the one in `matched_with`. */
    double attitude[4]; /* x, y, z, w: takes a ray of the frame with PIXRO_STATUS_ORIGIN to this one */
    double misfit;      /* about how many pixels of misalignment would explain the residuals */
    uint64_t timestamp; /* the clock cycle, from reset, of the frame's first pixel{{ ", or what pixro_set_timestamp gave" if engine }} */
    uint32_t matched_with;
    int attitude_ok; /* there is an attitude, and it rests on no lost frame: PIXRO_STATUS_GUESSED is clear */
#endif
} pixro_result;

/* Checks that the core is this build, and gives it the settings that it was emitted with. {{ "The mode and the lens stay." if engine else "The mode stays as it is." }} */
pixro_outcome pixro_open(pixro_device *device, pixro_read_function read, pixro_write_function write, void *context);

{% if engine %}
/* Changes all of its settings between two frames, or none of them. */
pixro_outcome pixro_configure(pixro_device *device, const pixro_settings *settings);

/* Loads the `count` words of a file from `pixro lens`, once the frame under way is done. Words for another build give
 * PIXRO_WRONG_CORE, and damaged ones PIXRO_BAD_SETTING; then nothing is written. Load them again after a reset. */
#define PIXRO_LENS_WORDS ({{ lens_head }} + PIXRO_CALIBRATION_WORDS + 1)
pixro_outcome pixro_load_lens(pixro_device *device, const uint32_t *words, size_t count);

/* The turn from the last good frame that the core took to the next, as a rotation vector: a gyroscope's, say. It serves
 * that one frame, and each component is limited to the range of PIXRO_TURN. Call it after the last frame was taken, as
 * once its packet has come. It needs PIXRO_CONTROL_KEYFRAMES. */
pixro_outcome pixro_predict_turn(pixro_device *device, const double rotvec[3]);

/* The timestamp of every frame that starts from now on, in any unit. It sets PIXRO_CONTROL_STAMPED, and needs
 * PIXRO_CONTROL_KEYFRAMES. It takes two writes, so call it while no frame can start. */
pixro_outcome pixro_set_timestamp(pixro_device *device, uint64_t timestamp);
{% else %}
/* Each changes all of its settings between two frames, or none of them. A register depends on both the camera and the
 * sigmas, so where both change much, only pixro_configure may succeed. */
pixro_outcome pixro_configure(pixro_device *device, const pixro_settings *settings);
pixro_outcome pixro_set_camera(pixro_device *device, double fx, double fy, double cx, double cy);
pixro_outcome pixro_set_sigmas(pixro_device *device, double sigma_prior, double sigma_data, double sigma_reg);
{% endif %}

/* `mode` is 0, or any of the PIXRO_CONTROL_ bits. */
pixro_outcome pixro_set_mode(pixro_device *device, uint32_t mode);

#ifdef PIXRO_STATUS_ATTITUDE
/* With PIXRO_CONTROL_KEYFRAMES, the attitude counts from the next frame that the core takes. */
void pixro_zero_attitude(pixro_device *device);

/* How many frames PIXRO_CONTROL_DROP has left out since reset. */
uint32_t pixro_dropped_frames(pixro_device *device);
#endif

{% if engine %}
/* Decodes one whole packet of `count` beats. */
{% else %}
/* Decodes one whole packet of `count` beats. The covariance is scaled by the device's sigma_reg, so decode a packet
 * before you change that. */
{% endif %}
pixro_outcome pixro_decode(const pixro_device *device, const uint64_t *beats, size_t count, pixro_result *result);

/* One variable's rotation vector, from a packet that was sent with PIXRO_CONTROL_ESTIMATES. */
pixro_outcome pixro_decode_estimate(const uint64_t *beats, size_t count, size_t variable, double rotvec[3]);

#ifdef PIXRO_TILES
/* What one tile's own pixels say: a Gaussian, in information form, over a rotation vector on the right of its mean. */
typedef struct {
    double cayley[3];    /* the mean: 2 tan(angle / 2) along the axis */
    double vector[3];    /* in 1 / rad */
    double precision[6]; /* the upper triangle, row by row, in 1 / rad^2 */
} pixro_tile;

/* Tiles are counted row by row. Like the covariance, their information is scaled by the device's sigma_reg. */
pixro_outcome pixro_decode_tile(const pixro_device *device, const uint64_t *beats, size_t count, size_t index,
                                pixro_tile *tile);
#endif

#ifdef __cplusplus
}
#endif

#endif
