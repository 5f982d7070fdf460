static void ${layer}(const float *RESTRICT input, float *RESTRICT output) {
    size_t edge = 0;
    for (size_t node = 0; node < ${nodes}; node++) {
        const size_t end = edge + ${count};
        /* Two sums take turns, so that an addition need not wait for the one before. */
        float older = 0.0f, newer = 0.0f;
        for (size_t at = 0; edge < end; edge++, at++) {
            at += ${gap};
            const float sum = older + ${layer}_weights[edge] * input[at];
            older = newer;
            newer = sum;
        }
        output[node] = (older + newer) * ${scale} + ${bias};
    }
}
