/* The CRC-32 of the words' little-endian bytes. */
static uint32_t checksum(const uint32_t *words, size_t count) {
    uint32_t crc = 0xFFFFFFFFu;
    int bit;
    for (; count > 0; count--)
        for (crc ^= *words++, bit = 0; bit < 32; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320u : 0);
    return ~crc;
}

pixro_outcome pixro_load_lens(pixro_device *device, const uint32_t *words, size_t count) {
    static const register_slot limit = SLOT("step_limit", PIXRO_STEP_LIMIT, 0, CLAMPED);
    /* A read takes over a cycle, so this many outlast the longest frame. */
    uint64_t patience = {{ solve_cycles }} + (uint64_t){{ sweep_cycles }} * device->settings.iterations;
    uint32_t mode, i;
    device->culprit = count <= {{ lens_head }} || words[count - 1] != checksum(words, count - 1) ? "checksum" : NULL;
    if (device->culprit) return PIXRO_BAD_SETTING;
    device->culprit = words[0] != PIXRO_DIGEST_VALUE || count != PIXRO_LENS_WORDS ? "digest"
                      : words[1] != {{ "0x%08Xu" % sigma_tag }}                                   ? "sigma_reg"
                                                                                  : NULL;
    if (device->culprit) return PIXRO_WRONG_CORE;

    mode = device->read(device->context, PIXRO_CONTROL);
    device->write(device->context, PIXRO_CONTROL, mode | PIXRO_CONTROL_HOLD);
    while (patience > 0 && device->read(device->context, PIXRO_BUSY)) patience--;
    if (patience > 0) {
        device->write(device->context, PIXRO_CALIBRATION, PIXRO_LOAD_FIRST);
        for (i = 0; i < PIXRO_CALIBRATION_WORDS; i++)
            device->write(device->context, PIXRO_CALIBRATION, PIXRO_LOAD_NEXT | words[{{ lens_head }} + i]);
        write_slot(device, &limit, words[2]);
    }
    device->write(device->context, PIXRO_CONTROL, mode);
    if (patience == 0) return PIXRO_STILL_BUSY;
    return device->read(device->context, PIXRO_CALIBRATED) == PIXRO_CALIBRATION_WORDS ? PIXRO_OK : PIXRO_NO_LENS;
}

pixro_outcome pixro_predict_turn(pixro_device *device, const double rotvec[3]) {
    static const register_slot axes[3] = {
{% for axis in range(3) %}
        SLOT("turn", PIXRO_TURN, {{ axis }}, CLAMPED),
{% endfor %}
    };
    int64_t words[3];
    int n;
    device->culprit = device->read(device->context, PIXRO_CONTROL) & PIXRO_CONTROL_KEYFRAMES ? NULL : "control";
    for (n = 0; n < 3; n++)
        if (!(magnitude(rotvec[n]) < 1e300) || !encode(&axes[n], rotvec[n], &words[n])) device->culprit = "turn";
    if (device->culprit) return PIXRO_BAD_SETTING;
    for (n = 0; n < 3; n++) write_slot(device, &axes[n], words[n]);
    device->write(device->context, PIXRO_FORETELL, 1);
    return PIXRO_OK;
}

pixro_outcome pixro_set_timestamp(pixro_device *device, uint64_t timestamp) {
    const uint32_t mode = device->read(device->context, PIXRO_CONTROL);
    device->culprit = mode & PIXRO_CONTROL_KEYFRAMES ? NULL : "control";
    if (device->culprit) return PIXRO_BAD_SETTING;
    device->write(device->context, PIXRO_STAMP, (uint32_t)timestamp);
    device->write(device->context, PIXRO_STAMP + 4, (uint32_t)(timestamp >> 32));
    device->write(device->context, PIXRO_CONTROL, mode | PIXRO_CONTROL_STAMPED);
    return PIXRO_OK;
}
