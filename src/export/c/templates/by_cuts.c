/* The value after as many as there are cuts below x. The last one is for NaN. */
static float by_cuts(float x, const float *cuts, const float *values, size_t count) {
    size_t index = 0;
    while (index + 1 < count && cuts[index] < x) index++;
    return values[isnan(x) ? count : index];
}
