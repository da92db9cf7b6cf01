/* The subsystem 'smooth' of the diagram 'firmware', exported by simrun 0.2.0.
 *
 * Call smooth_step once every 1.0 s: that step is built into the constants.
 * Units are s, A, V, ohm, Ah and degC. SOC is a fraction. Current is positive when charging.
 * Continuous states are integrated by rk4, with the inputs held over the step.
 * The state holds no pointer. To keep it across a power cycle, use the last two functions.
 * Do not build with -ffast-math: it removes compensated sums and the tests for missing samples.
 */
#ifndef SIMRUN_smooth_H
#define SIMRUN_smooth_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define SMOOTH_STEP_SECONDS 1.0

typedef struct {
    double raw; /* A */
} smooth_inputs;

typedef struct {
    double smooth; /* A */
    double rest; /* A */
} smooth_outputs;

typedef struct {
    double filter_y; /* smooth/filter */
} smooth_state;

/* Starts as the diagram does. */
void smooth_init(smooth_state *state);

/* Gives the outputs for this sample, and moves the state on to the next. */
void smooth_step(smooth_state *state, const smooth_inputs *in, smooth_outputs *out);

#define SMOOTH_LAYOUT_ID 0xa377fbc0u
#define SMOOTH_SAVED_BYTES ((uint32_t)sizeof(smooth_state) + 8u)

/* Writes the state, with the layout id of this build and a checksum. */
void smooth_state_save(const smooth_state *state, uint8_t bytes[SMOOTH_SAVED_BYTES]);

/* Returns 1 and restores the state. If the bytes are too few, damaged or of another build, returns 0 and changes nothing. */
int smooth_state_restore(smooth_state *state, const uint8_t *bytes, uint32_t count);

#ifdef __cplusplus
}
#endif

#endif
/* Checksum 8346b235c0c3: while it holds, simrun export may replace this file. */
