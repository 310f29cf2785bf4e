// so3.py and gaussian.py on eight float64 lanes at a time.

#include <math.h>
#include <stdint.h>

#define LANES 8
#define INLINE static inline __attribute__((always_inline))
#define EACH(i, count) _Pragma("GCC unroll 16") for (int i = 0; i < (count); i++)

typedef double Lanes __attribute__((vector_size(8 * LANES), may_alias));
typedef double Unaligned __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef int64_t LaneMask __attribute__((vector_size(8 * LANES)));
typedef struct { Lanes at[3]; } Vector;
typedef struct { Lanes at[3][3]; } Matrix;
typedef struct { Lanes at[4]; } Quaternion;  // x, y, z, w
typedef struct { Lanes at[9]; } Gaussian;    // η, then the upper triangle of Λ by rows

#define LANE_NUMBERS ((LaneMask){0, 1, 2, 3, 4, 5, 6, 7})
#define PRECISION(gaussian, i, j) (gaussian).at[3 + (i) + (j) + ((i) && (j))]

INLINE Lanes choose(LaneMask mask, Lanes yes, Lanes no) {
    return (Lanes)((mask & (LaneMask)yes) | (~mask & (LaneMask)no));
}

INLINE int any(LaneMask mask) {
    typedef int8_t Bytes __attribute__((vector_size(LANES)));
    return (int64_t)__builtin_convertvector(mask, Bytes) != 0;
}

// A smooth function of a squared angle: its series, exact to rounding up to SERIES_BELOW, else libm.
#define TERMS 7
#define SERIES_BELOW 0.004
typedef struct { double series[TERMS]; double (*exact)(double root); } Function;

static double half_sine(double x) { return sin(x / 2) / x; }
static double half_cosine(double x) { return cos(x / 2); }
static double arc(double x) { return 2 * asin(fmin(x, 1)) / x; }
static double versine(double x) { return (1 - cos(x)) / (x * x); }
static double sine_excess(double x) { return (x - sin(x)) / (x * x * x); }
static double cotangent_excess(double x) { return 1 / (x * x) - 1 / (2 * x * tan(x / 2)); }

static const Function
    HALF_SINE = {{1. / 2, -1. / 48, 1. / 3840, -1. / 645120, 1. / 185794560}, half_sine},
    HALF_COSINE = {{1, -1. / 8, 1. / 384, -1. / 46080, 1. / 10321920}, half_cosine},
    ARC = {{2, 1. / 3, 3. / 20, 5. / 56, 35. / 576, 63. / 1408, 231. / 6656}, arc},
    VERSINE = {{1. / 2, -1. / 24, 1. / 720, -1. / 40320, 1. / 3628800}, versine},
    SINE_EXCESS = {{1. / 6, -1. / 120, 1. / 5040, -1. / 362880, 1. / 39916800}, sine_excess},
    COTANGENT_EXCESS = {{1. / 12, 1. / 720, 1. / 30240, 1. / 1209600, 1. / 47900160}, cotangent_excess};

static __attribute__((noinline, cold)) void mend(const Function *function, Lanes square, Lanes *value) {
    for (int lane = 0; lane < LANES; lane++)
        if (square[lane] > SERIES_BELOW) (*value)[lane] = function->exact(sqrt(square[lane]));
}

INLINE Lanes evaluate(const Function *function, Lanes square) {
    Lanes value = {0};
    EACH(term, TERMS) value = value * square + function->series[TERMS - 1 - term];
    if (!any(square > SERIES_BELOW)) return value;
    Lanes mended = value;
    mend(function, square, &mended);
    return mended;
}

INLINE Lanes squared(const Lanes *v) { return v[0] * v[0] + v[1] * v[1] + v[2] * v[2]; }

INLINE Vector negated(Vector v) { return (Vector){{-v.at[0], -v.at[1], -v.at[2]}}; }

INLINE Quaternion compose(Quaternion p, Quaternion q) {
    Quaternion out;
    EACH(i, 3) {
        int j = (i + 1) % 3, k = (i + 2) % 3;
        out.at[i] = p.at[3] * q.at[i] + q.at[3] * p.at[i] + (p.at[j] * q.at[k] - p.at[k] * q.at[j]);
    }
    out.at[3] = p.at[3] * q.at[3] - p.at[0] * q.at[0] - p.at[1] * q.at[1] - p.at[2] * q.at[2];
    return out;
}

INLINE Quaternion plus(Quaternion rotation, Vector step) {
    Lanes square = squared(step.at), sine = evaluate(&HALF_SINE, square);
    Quaternion turn;
    EACH(i, 3) turn.at[i] = sine * step.at[i];
    turn.at[3] = evaluate(&HALF_COSINE, square);
    Quaternion out = compose(rotation, turn);
    // The norm is off by rounding only, so one Newton step restores it.
    Lanes correction = 1.5 - 0.5 * (squared(out.at) + out.at[3] * out.at[3]);
    EACH(i, 4) out.at[i] *= correction;
    return out;
}

INLINE Vector minus(Quaternion rotation, Quaternion origin) {
    EACH(i, 3) origin.at[i] = -origin.at[i];
    Quaternion q = compose(origin, rotation);
    Lanes scale = evaluate(&ARC, squared(q.at));
    scale = choose(q.at[3] < 0, -scale, scale);
    return (Vector){{scale * q.at[0], scale * q.at[1], scale * q.at[2]}};
}

// I + first [v]x + second [v]x²
INLINE Matrix rodrigues(Vector v, Lanes first, Lanes second) {
    Matrix out;
    EACH(i, 3) {
        int j = (i + 1) % 3, k = (i + 2) % 3;
        out.at[i][i] = 1 - second * (v.at[j] * v.at[j] + v.at[k] * v.at[k]);
        out.at[i][j] = second * v.at[i] * v.at[j] - first * v.at[k];
        out.at[j][i] = second * v.at[i] * v.at[j] + first * v.at[k];
    }
    return out;
}

INLINE Matrix right_jacobian(Vector v) {
    Lanes square = squared(v.at);
    return rodrigues(v, -evaluate(&VERSINE, square), evaluate(&SINE_EXCESS, square));
}

INLINE Matrix right_jacobian_inverse(Vector v) {
    return rodrigues(v, (Lanes){0} + 0.5, evaluate(&COTANGENT_EXCESS, squared(v.at)));
}

INLINE Matrix transposed(Matrix m) {
    Matrix out;
    EACH(i, 3) EACH(j, 3) out.at[i][j] = m.at[j][i];
    return out;
}

// The density of x, as one of y where x = offset + y.
INLINE Gaussian shifted(Gaussian g, Vector offset) {
    EACH(i, 3) EACH(j, 3) g.at[i] -= PRECISION(g, i, j) * offset.at[j];
    return g;
}

// The density of x, as one of y where x = m y.
INLINE Gaussian mapped(Gaussian g, Matrix m) {
    Gaussian out;
    EACH(j, 3) {
        Lanes column[3];
        EACH(i, 3) column[i] = PRECISION(g, i, 0) * m.at[0][j] + PRECISION(g, i, 1) * m.at[1][j]
                             + PRECISION(g, i, 2) * m.at[2][j];
        EACH(i, j + 1) PRECISION(out, i, j) = m.at[0][i] * column[0] + m.at[1][i] * column[1]
                                            + m.at[2][i] * column[2];
        out.at[j] = m.at[0][j] * g.at[0] + m.at[1][j] * g.at[1] + m.at[2][j] * g.at[2];
    }
    return out;
}

INLINE Gaussian recentred(Gaussian g, Vector step) {
    return mapped(shifted(g, step), right_jacobian_inverse(step));
}

// Λ⁻¹ v by LDLᵀ, which unlike cofactors stays accurate when Λ is nearly of rank one.
INLINE Vector solve(Gaussian g, Lanes x, Lanes y, Lanes z) {
    Lanes over0 = 1 / PRECISION(g, 0, 0), l10 = PRECISION(g, 0, 1) * over0, l20 = PRECISION(g, 0, 2) * over0;
    Lanes over1 = 1 / (PRECISION(g, 1, 1) - l10 * PRECISION(g, 0, 1));
    Lanes rest = PRECISION(g, 1, 2) - l10 * PRECISION(g, 0, 2), l21 = rest * over1;
    Lanes over2 = 1 / (PRECISION(g, 2, 2) - l20 * PRECISION(g, 0, 2) - l21 * rest);
    y -= l10 * x;
    z = (z - l20 * x - l21 * y) * over2;
    y = y * over1 - l21 * z;
    return (Vector){{x * over0 - l10 * y - l20 * z, y, z}};
}

INLINE Gaussian widened(Gaussian g, double variance) {
    Gaussian loaded, out;
    EACH(i, 9) loaded.at[i] = variance * g.at[i];
    EACH(i, 3) PRECISION(loaded, i, i) += 1;
    Vector information = solve(loaded, g.at[0], g.at[1], g.at[2]);
    EACH(j, 3) {
        Vector column = solve(loaded, PRECISION(g, 0, j), PRECISION(g, 1, j), PRECISION(g, 2, j));
        EACH(i, j + 1) PRECISION(out, i, j) = column.at[i];
        out.at[j] = information.at[j];
    }
    return out;
}
