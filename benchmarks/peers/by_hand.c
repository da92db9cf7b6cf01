/* The reference diagram written directly in C, with its scope and its scores.
   The noise comes from NumPy's own ziggurat and generator, so that both sides do the same work for it. */
#include <math.h>
#include <stdint.h>

extern double random_standard_normal(void *generator);

#define DT 0.1
#define R0 10.822e-3
#define R1 3.103e-3
#define R2 2.611e-3

static inline double ocv(double z)
{
    return ((((((-36.93 * z + 142.4) * z - 214.8) * z + 158.0) * z - 56.25) * z + 7.9) * z + 0.4) * z + 3.44;
}

static inline double slope(double z)
{
    return (((((-258.51 * z + 854.4) * z - 1074.0) * z + 632.0) * z - 168.75) * z + 15.8) * z + 0.4;
}

typedef struct { double squares, sum, max; int64_t risen, settled; } Score;

static inline void score(Score *s, double error, int64_t k)
{
    double size = fabs(error);
    if (k >= 18000) {
        s->squares += size * size;
        s->sum += size;
        s->max = size > s->max ? size : s->max;
    }
    if (size <= 0.03 && s->risen < 0) s->risen = k;
    if (size > 0.02) s->settled = k + 1;
}

void run(int64_t steps, void *generator, const double *noise, double kp, double ki, double *rows, Score *scores)
{
    const double a1 = exp(-DT / (R1 * 8437.9)), a2 = exp(-DT / (R2 * 91401.0));
    const double b1 = R1 * (1 - a1), b2 = R2 * (1 - a2), b3 = DT / 86400;
    double v1 = 0, v2 = 0, z = 0.9, counted = 0.9, e1 = 0, e2 = 0, ez = 0.6, o1 = 0, o2 = 0, oz = 0.6, w = 0;
    double p11 = 1e-4, p12 = 0, p13 = 0, p22 = 1e-4, p23 = 0, p33 = 0.1;
    Score of_ekf = {0, 0, 0, -1, 0}, of_pi = of_ekf;

    for (int64_t k = 0; k <= steps; k++) {
        double i = 20 * sin(2 * M_PI * 0.005 * (k * DT));
        double v = ocv(z) + v1 + v2 + R0 * i + (noise ? noise[k] : 0.01 * random_standard_normal(generator));

        double s = slope(ez), innovation = v - (ocv(ez) + e1 + e2 + R0 * i);
        double h1 = p11 + p12 + p13 * s, h2 = p12 + p22 + p23 * s, h3 = p13 + p23 + p33 * s;
        double inverse = 1 / (h1 + h2 + h3 * s + 1e-4), k1 = h1 * inverse, k2 = h2 * inverse, k3 = h3 * inverse;
        e1 += k1 * innovation, e2 += k2 * innovation, ez += k3 * innovation;

        double error = v - (ocv(oz) + o1 + o2 + R0 * i);
        oz += DT * (kp * error + ki * w);
        w += DT * error;

        if (k % 1000 == 0) *rows++ = z, *rows++ = ez, *rows++ = oz, *rows++ = counted;
        score(&of_ekf, ez - z, k);
        score(&of_pi, oz - z, k);

        p11 = a1 * a1 * (p11 - k1 * h1) + 1e-8, p12 = a1 * a2 * (p12 - k1 * h2), p13 = a1 * (p13 - k1 * h3);
        p22 = a2 * a2 * (p22 - k2 * h2) + 1e-8, p23 = a2 * (p23 - k2 * h3), p33 = p33 - k3 * h3 + 1e-10;
        v1 = a1 * v1 + b1 * i, v2 = a2 * v2 + b2 * i, z += b3 * i, counted += b3 * i;
        e1 = a1 * e1 + b1 * i, e2 = a2 * e2 + b2 * i, ez += b3 * i;
        o1 = a1 * o1 + b1 * i, o2 = a2 * o2 + b2 * i, oz += b3 * i;
    }
    scores[0] = of_ekf, scores[1] = of_pi;
}
