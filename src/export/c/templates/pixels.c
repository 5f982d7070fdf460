static void read_inputs(const float *RESTRICT input, ${Value} *RESTRICT output) {
    for (size_t i = 0; i < ${count}; i++) {
        const size_t place = ${place}, channel = place / ${positions};
        (void)channel;
        const float value = isnan(input[place]) ? 0.0f : (input[place] - ${offset}) * ${scale};
        output[i] = ${stored};
    }
}
