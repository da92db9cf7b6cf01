/* The subsystem 'smooth' of the diagram 'firmware', exported by simrun 0.1.0. See smooth.h. */
#include "smooth.h"

#include <math.h>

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
/* Checksum 527c9188727b: while it holds, simrun export may replace this file. */
