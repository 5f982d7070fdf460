void ${prefix}_predict_in(${Word} *workspace, const float *input, float *output) {
${calls}}

void ${prefix}_predict(const float *input, float *output) {
    static ${Word} workspace[${PREFIX}_WORKSPACE];
    ${prefix}_predict_in(workspace, input, output);
}
