/* The subsystem 'smooth' of the diagram 'firmware', exported by simrun 0.2.0. See smooth.h. */
#include <math.h>

#include "smooth.h"

void smooth_init(smooth_state *state)
{
    /* smooth */
    const double t0 = 0.0;
    state->filter_y = t0;
}

void smooth_step(smooth_state *state, const smooth_inputs *in, smooth_outputs *out)
{
    (void)state;
    (void)in;
    /* smooth/difference */
    const double t0 = in->raw - state->filter_y;
    /* smooth/filter */
    const double t1 = t0 * 0.6283185307179586;
    const double t2 = 0.16666666666666666 * t1;
    const double t3 = 0.5 * t1;
    const double t4 = state->filter_y + t3;
    const double t5 = in->raw - t4;
    const double t6 = t5 * 0.6283185307179586;
    const double t7 = 0.3333333333333333 * t6;
    const double t8 = t2 + t7;
    const double t9 = 0.5 * t6;
    const double t10 = state->filter_y + t9;
    const double t11 = in->raw - t10;
    const double t12 = t11 * 0.6283185307179586;
    const double t13 = 0.3333333333333333 * t12;
    const double t14 = t8 + t13;
    const double t15 = state->filter_y + t12;
    const double t16 = in->raw - t15;
    const double t17 = t16 * 0.6283185307179586;
    const double t18 = 0.16666666666666666 * t17;
    const double t19 = t14 + t18;
    const double t20 = state->filter_y + t19;
    const double t21 = state->filter_y;
    out->smooth = t21;
    out->rest = t0;
    state->filter_y = t20;
}

/* Saved bytes are the layout id, the state, and the CRC-32 of both. The two words have their low byte first. */
static uint32_t smooth_crc32(const uint8_t *bytes, uint32_t count)
{
    uint32_t crc = 0xFFFFFFFFu;
    for (uint32_t i = 0; i < count; i++) {
        crc ^= bytes[i];
        for (uint32_t bit = 0; bit < 8u; bit++) {
            crc = (crc >> 1) ^ ((crc & 1u) ? 0xEDB88320u : 0u);
        }
    }
    return ~crc;
}

void smooth_state_save(const smooth_state *state, uint8_t bytes[SMOOTH_SAVED_BYTES])
{
    const uint32_t end = SMOOTH_SAVED_BYTES - 4u;
    for (uint32_t i = 0; i < end; i++) {
        bytes[i] = i < 4u ? (uint8_t)(SMOOTH_LAYOUT_ID >> (8u * i)) : ((const uint8_t *)state)[i - 4u];
    }
    const uint32_t crc = smooth_crc32(bytes, end);
    for (uint32_t i = 0; i < 4u; i++) {
        bytes[end + i] = (uint8_t)(crc >> (8u * i));
    }
}

int smooth_state_restore(smooth_state *state, const uint8_t *bytes, uint32_t count)
{
    const uint32_t end = SMOOTH_SAVED_BYTES - 4u;
    uint32_t id = 0, crc = 0;
    if (count < SMOOTH_SAVED_BYTES) {
        return 0;
    }
    for (uint32_t i = 0; i < 4u; i++) {
        id |= (uint32_t)bytes[i] << (8u * i);
        crc |= (uint32_t)bytes[end + i] << (8u * i);
    }
    if (id != SMOOTH_LAYOUT_ID || crc != smooth_crc32(bytes, end)) {
        return 0;
    }
    for (uint32_t i = 4u; i < end; i++) {
        ((uint8_t *)state)[i - 4u] = bytes[i];
    }
    return 1;
}
/* Checksum 90e9360f527e: while it holds, simrun export may replace this file. */
