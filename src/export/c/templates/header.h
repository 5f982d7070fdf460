/* A network exported by sparsewolf. Compile its source as C99 or later, without -ffast-math, and link libm. */

#ifndef SPARSEWOLF_${PREFIX}_H
#define SPARSEWOLF_${PREFIX}_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define ${PREFIX}_INPUTS ${inputs}
#define ${PREFIX}_OUTPUTS ${outputs}
#define ${PREFIX}_WORKSPACE ${workspace}

/* Writes ${gives} for one row of raw values.
 * The row holds ${takes}. NaN stands for a missing value.
 * This uses static memory, so only one thread may call it at a time. */
void ${prefix}_predict(const float *input, float *output);

/* The same in ${PREFIX}_WORKSPACE values of the caller's, which need no preparing. */
void ${prefix}_predict_in(${Word} *workspace, const float *input, float *output);
${names}
#ifdef __cplusplus
}
#endif

#endif
