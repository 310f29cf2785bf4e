// Frames.sample of factors.py. Follows lanes.c.

typedef struct {
    int64_t width, height, radius;
    double fx, fy, cx, cy;
    const double *frame_b;
} Frames;

INLINE Lanes cross_entry(Vector u, Vector v, int i) {
    int j = (i + 1) % 3, k = (i + 2) % 3;
    return u.at[j] * v.at[k] - u.at[k] * v.at[j];
}

// R p - p for the quaternion (v, w).
INLINE Vector displacement(Vector v, Lanes w, Vector point) {
    Vector twice, out;
    EACH(i, 3) twice.at[i] = 2 * cross_entry(v, point, i);
    EACH(i, 3) out.at[i] = w * twice.at[i] + cross_entry(v, twice, i);
    return out;
}

INLINE LaneMask floored(Lanes value) {
    LaneMask whole = __builtin_convertvector(value, LaneMask);
    return whole + (__builtin_convertvector(whole, Lanes) > value);
}

// `means` has a row of `stride` per component, or one quaternion for all pixels if `stride` is 0.
// Every array has LANES spare entries per row. `jacobian` is null unless the gradient is frame b's.
void sample(const Frames *frames, const double *means, int64_t stride, double *intensity, uint8_t *valid,
            double *jacobian) {
    int64_t width = frames->width, height = frames->height, padded = width * height + LANES;
    double radius = frames->radius, fx = frames->fx, fy = frames->fy;
    for (int64_t y = 0; y < height; y++)
        for (int64_t left = 0; left < width; left += LANES) {  // the next row overwrites any overhang
            int64_t at = y * width + left;
            LaneMask x = LANE_NUMBERS + left;
            Lanes zero = {0}, q[4];
            EACH(i, 4) {
                if (stride) q[i] = *(const Unaligned *)(means + i * stride + at);
                else q[i] = zero + means[i];
            }
            Vector axis = {{q[0], q[1], q[2]}};
            Vector ray = {{(__builtin_convertvector(x, Lanes) - frames->cx) / fx, zero + (y - frames->cy) / fy,
                           zero + 1}};
            Vector shift = displacement(axis, q[3], ray);
            Lanes depth = 1 + shift.at[2];
            Lanes right = fx * (shift.at[0] - ray.at[0] * shift.at[2]) / depth;
            Lanes down = fy * (shift.at[1] - ray.at[1] * shift.at[2]) / depth;
            LaneMask counts = (depth > 1e-9) & (right >= -radius) & (right < radius);
            counts &= (down >= -radius) & (down < radius);
            right = choose(counts, right, zero), down = choose(counts, down, zero);
            LaneMask columns = floored(right), rows = floored(down);
            right -= __builtin_convertvector(columns, Lanes), down -= __builtin_convertvector(rows, Lanes);
            columns += x, rows += y;
            counts &= (columns >= 0) & (columns <= width - 2) & (rows >= 0) & (rows <= height - 2);
            LaneMask corner = (rows * width + columns) & counts;
            Lanes taps[4];
            EACH(i, 4) EACH(lane, LANES) taps[i][lane] = frames->frame_b[corner[lane] + i % 2 + i / 2 * width];
            Lanes top_step = taps[1] - taps[0], bottom_step = taps[3] - taps[2];
            Lanes top = taps[0] + right * top_step, bottom = taps[2] + right * bottom_step;
            *(Unaligned *)(intensity + at) = choose(counts, top + down * (bottom - top), zero);
            EACH(lane, LANES) valid[at + lane] = counts[lane] & 1;
            if (!jacobian) continue;
            Lanes across = top_step + down * (bottom_step - top_step);
            Vector pull = {{fx * across / depth, fy * (bottom - top) / depth}};
            EACH(i, 2) pull.at[2] -= pull.at[i] * (ray.at[i] + shift.at[i]) / depth;
            Vector back = displacement(negated(axis), q[3], pull);
            EACH(i, 3) pull.at[i] += back.at[i];
            double *entries = jacobian + at;
            EACH(i, 3) *(Unaligned *)(entries + i * padded) = choose(counts, cross_entry(ray, pull, i), zero);
        }
}
