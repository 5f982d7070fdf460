static void read_inputs(const float *RESTRICT input, float *RESTRICT output) {
    for (size_t i = 0; i < ${count}; i++) {
        const size_t place = ${place}, channel = place / ${positions};
        output[i] = isnan(input[place]) ? 0.0f : (input[place] - pixel_offsets[channel]) * pixel_scales[channel];
    }
}
