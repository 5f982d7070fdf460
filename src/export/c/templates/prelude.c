/* Exported by sparsewolf. */

#include "${name}.h"

#include <float.h>
#include <math.h>
#include <stdint.h>

#ifdef __cplusplus
#define RESTRICT __restrict
#else
#define RESTRICT restrict
#endif
