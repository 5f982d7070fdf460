static void ${function}(float *values, size_t count) {
    for (size_t i = 0; i < count; i++) {
        const float x = values[i];
        values[i] = ${formula};
    }
}
