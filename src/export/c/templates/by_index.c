/* The value of a category. The last one is for those that are missing or unknown. */
static float by_index(float x, const float *values, size_t count) {
    return values[x >= 0.0f && x < (float)count ? (size_t)x : count];
}
