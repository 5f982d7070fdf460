/* How many of a window's first `most` places put a tap that starts at `start` before `bound`. */
static size_t steps(size_t start, size_t bound, size_t stride, size_t most) {
    const size_t count = start < bound ? (bound - start + stride - 1) / stride : 0;
    return count < most ? count : most;
}
