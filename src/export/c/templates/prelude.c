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

/* An AVR would copy plain constants to its RAM. */
#ifdef __AVR__
#include <avr/pgmspace.h>
#define FLASH PROGMEM
#if FLASHEND > 0xffff
#define READ(size, array, index) pgm_read_##size##_far(pgm_get_far_address(array) + (uint32_t)(index) * sizeof *array)
#else
#define READ(size, array, index) pgm_read_##size(&array[index])
#endif
#else
#define FLASH
#define READ(size, array, index) array[index]
#endif
