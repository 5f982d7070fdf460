void ${prefix}_quantise(const float *input, uint8_t *bytes) {
    read_inputs(input, bytes);
}

void ${prefix}_predict_sums(int32_t *workspace, const uint8_t *bytes, int32_t *sums) {
    uint8_t *values = (uint8_t *)(workspace + ${scratch});
    (void)values;
${calls}}
