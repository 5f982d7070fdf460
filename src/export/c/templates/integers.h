
#define ${PREFIX}_BYTES ${bytes}

/* The two halves of the prediction. The first rounds a row to ${PREFIX}_BYTES bytes. The second uses no floating point.
 * It writes a sum for each output, and a larger sum means a larger output. */
void ${prefix}_quantise(const float *input, uint8_t *bytes);
void ${prefix}_predict_sums(int32_t *workspace, const uint8_t *bytes, int32_t *sums);
