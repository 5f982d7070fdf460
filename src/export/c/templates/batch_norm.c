static void ${layer}(const float *RESTRICT input, float *RESTRICT output) {
    const size_t positions = ${positions};
    for (size_t channel = 0; channel < ${channels}; channel++) {
        for (size_t i = channel * positions; i < (channel + 1) * positions; i++) {
            output[i] = ${layer}_slopes[channel] * input[i] + ${layer}_intercepts[channel];
        }
    }
}
