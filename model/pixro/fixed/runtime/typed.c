/* The arithmetic and the transfers, on lanes of BITS bits. */

/* The rare case: a word is out of range. */
NOINLINE void TYPED(limit)(const instruction *n, const context *c) {
    word *out = (word *)c->tiles[n->out];
    const word min = n->min, max = n->max;
    const int count = c->count;
    int outside = 0;
    for (int i = 0; i < TILE; i++) {
        const int pe = BITS == 32 ? i : (i & -LANES32) + 2 * (i & (LANES64 - 1)) + (i / LANES64 & 1);
        outside += ((out[i] < min) | (out[i] > max)) & (pe < count);
    }
    __atomic_fetch_add(c->overflows + n->node, outside, __ATOMIC_RELAXED);
    if (n->limit == WRAP)
        for (int i = 0; i < TILE; i++) out[i] = ((out[i] - min) & (max - min)) + min;
    else
        for (int i = 0; i < TILE; i++) out[i] = out[i] < min ? min : out[i] > max ? max : out[i];
}

INLINE void TYPED(keep)(const instruction *n, const context *c, const vector *rounded) {
    vector *out = (vector *)c->tiles[n->out];
    const word min = n->min, span = n->max - n->min;
    if (n->limit == UNLIMITED) {
        UNROLLED(v, VECTORS) out[v] = rounded[v];
    } else if (n->limit == SIGN) {
        UNROLLED(v, VECTORS) out[v] = -rounded[v];
    } else if (n->limit == FIELD) {
        UNROLLED(v, VECTORS) out[v] = ((rounded[v] - min) & span) + min;
    } else {
        vector seen = {0};
        UNROLLED(v, VECTORS) seen |= (out[v] = rounded[v]) - min;
        if (__builtin_expect(any((vector32)(seen & ~span)), 0)) TYPED(limit)(n, c);
    }
}

INLINE void TYPED(round_off)(const instruction *n, const context *c, vector *exact) {
    const word drop = n->drop;
    if (__builtin_expect(n->even, 0)) {
        const word bias = ((word)1 << (drop - 1)) - 1;
        UNROLLED(v, VECTORS) exact[v] += bias + (exact[v] >> drop & 1);
    }
    if (BITS == 64 || drop) {
        UNROLLED(v, VECTORS) exact[v] >>= drop;
    }
#if BITS == 64
    if (__builtin_expect(n->packs, 1)) {
        vector32 packed[VECTORS32];
        UNROLLED(v, VECTORS32) packed[v] = pack(exact[2 * v], exact[2 * v + 1]);
        keep32(n, c, packed);
        return;
    }
#endif
    TYPED(keep)(n, c, exact);
}

#define ACCUMULATE(value) \
    if (__builtin_expect(!shift && t->sign > 0, 1)) { \
        UNROLLED(v, VECTORS) total[v] += (value); \
    } else if (!shift) { \
        UNROLLED(v, VECTORS) total[v] -= (value); \
    } else if (t->sign > 0) { \
        UNROLLED(v, VECTORS) total[v] += (value) << shift; \
    } else { \
        UNROLLED(v, VECTORS) total[v] -= (value) << shift; \
    }

INLINE void TYPED(sum)(const instruction *n, const context *c) {
    vector total[VECTORS];
    const vector constant = (vector){0} + (word)n->constant;
    const term *t = (const term *)(n + 1), *end = (const term *)((const word64 *)n + n->size);
    /* Most sums open with a plain term, which saves copying the constant to every vector. */
    if (__builtin_expect(n->opens, 1)) {
        const void *a = c->tiles[t->a];
#if BITS == 64
        UNROLLED(v, VECTORS) total[v] = constant + widening_product(spread(a, v), spread(c->tiles[t->b], v));
#else
        UNROLLED(v, VECTORS) total[v] = constant + ((const vector *)a)[v];
#endif
        t++;
    } else {
        UNROLLED(v, VECTORS) total[v] = constant;
    }
    for (; t < end; t++) {
        const vector *a = (const vector *)c->tiles[t->a], *b = (const vector *)c->tiles[t->b];
        const word shift = t->shift;
#if BITS == 64
        if (__builtin_expect(t->kind == WIDENED_PRODUCT, 1)) {
            ACCUMULATE(widening_product(spread(a, v), spread(b, v)))
            continue;
        }
        if (t->kind == WIDENED_LINEAR) {
            const vector weight = (vector){0} + t->sign * ((word)1 << shift);
            UNROLLED(v, VECTORS) total[v] += widening_product(spread(a, v), weight);
            continue;
        }
#endif
        if (t->kind == PRODUCT) {
            ACCUMULATE(a[v] * b[v])
        } else {
            ACCUMULATE(a[v])
        }
    }
    TYPED(round_off)(n, c, total);
}

NOINLINE void TYPED(shift)(const instruction *n, const context *c) {
    const word *in = (const word *)c->tiles[n->a], *amounts = (const word *)c->tiles[n->b];
    const word top = n->top, most = n->most, sticky = n->even;
    word shifted[TILE] __attribute__((aligned(BYTES)));
    if (top >= 0)
        for (int i = 0; i < TILE; i++) shifted[i] = (bits)in[i] << ((amounts[i] < most ? amounts[i] : most) + top);
    else
        for (int i = 0; i < TILE; i++) {
            const word amount = (amounts[i] < most ? amounts[i] : most) + top;
            const word left = amount > 0 ? amount : 0, right = left - amount < BITS ? left - amount : BITS - 1;
            const word kept = in[i] >> right;
            /* Ties to even must know whether anything fell off, so that leaves a bit under the guard bit. */
            shifted[i] = (word)((bits)kept << left) | (((word)((bits)kept << right) != in[i]) & sticky);
        }
    vector exact[VECTORS];
    UNROLLED(v, VECTORS) exact[v] = ((vector *)shifted)[v] + (word)n->constant;
    TYPED(round_off)(n, c, exact);
}

NOINLINE void TYPED(leading_zeros)(const instruction *n, word *restrict out, const word *restrict in) {
    const word top = n->top - (BITS - 1), most = n->most;
    for (int i = 0; i < TILE; i++) {
        const bits doubled = (bits)(in[i] < 0 ? 0 : in[i]) << 1 | 1;
        const word room = top + (BITS == 32 ? __builtin_clz(doubled) : __builtin_clzll(doubled));
        out[i] = room < 0 ? 0 : room > most ? most : room;
    }
}

NOINLINE void TYPED(lookup)(const instruction *n, word *restrict out, const word *restrict index) {
    const word *table = (const word *)(n + 1);
#if BITS == 32 && defined(HAS_SHUFFLE) && defined(__AVX512F__)
    /* Four vectors hold a reciprocal's table. */
    if (n->most == 4 * LANES) {
        const vector *part = (const vector *)table;
        UNROLLED(v, VECTORS) {
            const vector at = ((const vector *)index)[v], upper = at >= 2 * LANES;
            ((vector *)out)[v] = (pick(part[0], part[1], at) & ~upper) | (pick(part[2], part[3], at) & upper);
        }
        return;
    }
#endif
    for (int i = 0; i < TILE; i++) out[i] = table[index[i]];
}

INLINE void TYPED(compute)(const instruction *n, const context *c) {
    if (__builtin_expect(n->op == SUM, 1))
        TYPED(sum)(n, c);
    else if (n->op == SHIFT)
        TYPED(shift)(n, c);
    else if (n->op == LOOKUP)
        TYPED(lookup)(n, (word *)c->tiles[n->out], (const word *)c->tiles[n->a]);
    else
        TYPED(leading_zeros)(n, (word *)c->tiles[n->out], (const word *)c->tiles[n->a]);
}

/* `PlainEngine.gather`, with strides and the source's length in words. */
typedef struct {
    const word *source;
    const word32 *links, *places;
    word *target;
    word64 source_stride, length, target_stride, words, ways, count;
} TYPED(transfer);

/* A vector of PEs whose links all lie within two vectors of the source, as they do along a row of the frame. */
INLINE int TYPED(gather_nearby)(const TYPED(transfer) *g, long at, int ways) {
    vector32 index[4], linked[4], far = {0};
    long base[4];
    UNROLLED(k, ways) {
        const word32 *links = g->links + k * g->count + at;
        /* Unsigned, an absent link is the largest. */
        const word32 least = (bits32)links[0] < (bits32)links[1] ? links[0] : links[1];
        base[k] = least < 0 ? 0 : least;
        if (base[k] + 2 * LANES > g->length) return 0;
        vector32 link = *(const vector32 *)links;
        if (BITS == 64) link = pick(link, link, LANE >> 1);
        const vector32 offset = link - (word32)base[k];
        linked[k] = ~(link >> 31);
        far |= offset & -2 * LANES & linked[k];
        index[k] = BITS == 64 ? 2 * offset + (LANE & 1) : offset;
    }
    if (any(far)) return 0;
    const word *source = g->source;
    word *target = g->target + at;
    for (long w = 0; w < g->words; w++, source += g->source_stride, target += g->target_stride) {
        vector total = {0};
        UNROLLED(k, ways) {
            const vector32 *near = (const vector32 *)(source + base[k]);
            total += (vector)(pick(near[0], near[1], index[k]) & linked[k]);
        }
        *(vector *)target = total;
    }
    return 1;
}

void TYPED(gather)(const TYPED(transfer) *given, long first, long last) {
    const TYPED(transfer) g = *given;
    for (long at = first; at < last; at += LANES) {
        if (at + LANES <= last && !g.places) {
            if (g.ways == 1 && TYPED(gather_nearby)(&g, at, 1)) continue;
            if (g.ways == 4 && TYPED(gather_nearby)(&g, at, 4)) continue;
        }
        for (long i = at; i < at + LANES && i < last; i++) {
            word *target = g.target + (g.places ? g.places[i] : i);
            for (long k = 0; k < g.ways; k++) {
                const long link = g.links[k * g.count + i];
                const word *source = g.source + (link < 0 ? g.length - 1 : link);
                for (long w = 0; w < g.words; w++)
                    target[w * g.target_stride] = (k ? target[w * g.target_stride] : 0) + source[w * g.source_stride];
            }
        }
    }
}

/* `PlainEngine.fetch`. */
typedef struct {
    const word *frame;
    const word32 *across, *down, *valid;
    word *taps[4];
    word64 width, nowhere, stride;
} TYPED(block_read);

void TYPED(fetch)(const TYPED(block_read) *given, long first, long last) {
    const TYPED(block_read) f = *given;
    const word32 width = f.width, nowhere = f.nowhere, stride = f.stride;
    for (long at = first; at < last; at += TILE) {
        const int count = last - at < TILE ? last - at : TILE;
        word32 corners[TILE];
        word pairs[2][2 * TILE];
        for (int i = 0; i < count; i++) {
            const word32 corner = ((word32)at + i) * stride + f.down[at + i] * width + f.across[at + i];
            corners[i] = f.valid[at + i] ? corner : nowhere;
        }
        /* Two taps side by side are one plain load, which is quicker than a vector gather. */
        _Pragma("GCC unroll 4") for (int i = 0; i < count; i++) {
            memcpy(pairs[0] + 2 * i, f.frame + corners[i], 2 * sizeof(word));
            memcpy(pairs[1] + 2 * i, f.frame + corners[i] + width, 2 * sizeof(word));
            __asm__("");
        }
        for (int k = 0; k < 2; k++) {
            word *restrict left = f.taps[2 * k] + at, *restrict right = f.taps[2 * k + 1] + at;
            for (int i = 0; i < count; i++) left[i] = pairs[k][2 * i], right[i] = pairs[k][2 * i + 1];
        }
    }
}
