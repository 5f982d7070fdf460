static void ${layer}(const ${Value} *RESTRICT input0, ${Output} *RESTRICT output) {
    size_t edge = 0;
    for (size_t node = 0; node < ${nodes}; node++) {
        const size_t end = edge + ${count};
        /* Two sums take turns, so that an addition need not wait for the one before. */
        ${Sum} older = 0, newer = 0;
        for (size_t at = 0; edge < end; edge++, at++) {
            at += ${gap};
            const ${Sum} weight = ${weight}, next = older + weight * input0[at];
            older = newer;
            newer = next;
        }
        const ${Sum} sum = older + newer;
        output[node] = ${result};
    }
}
