/* The subsystem 'smooth' of the diagram 'firmware', exported by simrun 0.1.0.
 *
 * Call smooth_step once every 1.0 s: that step is built into the constants.
 * Units are s, A, V, ohm, Ah and degC. SOC is a fraction. Current is positive when charging.
 * Continuous states are integrated by rk4, with the inputs held over the step.
 * The state holds no pointer, so its bytes can be saved and restored across a power cycle.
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

#ifdef __cplusplus
}
#endif

#endif
/* Checksum bc5f38061815: while it holds, simrun export may replace this file. */
