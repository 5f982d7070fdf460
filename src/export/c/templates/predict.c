void ${prefix}_predict_in(float *workspace, const float *input, float *output) {
${calls}}

void ${prefix}_predict(const float *input, float *output) {
    static float workspace[${PREFIX}_WORKSPACE];
    ${prefix}_predict_in(workspace, input, output);
}
