/* Trees in preorder, at 7 bytes a leaf. A split says how many leaves lie to its left, so no node needs a pointer. */

#include <stddef.h>
#include <stdint.h>

union test {
    float threshold;
    uint32_t categories;
};

#include "trees.h"

void net_predict(const float *input, float *output) {
    for (size_t i = 0; i < OUTPUTS; i++) output[i] = i ? 0 : BASE;
    for (size_t tree = 0, first = 0; tree < TREES; first += leaves[tree++]) {
        size_t split = first - tree, leaf = first;
        for (size_t count = leaves[tree]; count > 1;) {
            const float x = input[columns[split]];
            const size_t left = left_leaves[split];
            if (columns[split] < NUMBERS ? x <= tests[split].threshold : tests[split].categories >> (int)x & 1) {
                split++, count = left;
            } else {
                split += left, leaf += left, count -= left;
            }
        }
        if (LEAVES_ARE_CLASSES) output[values[leaf]] = 1;
        else output[tree % OUTPUTS] += scales[tree] * values[leaf];
    }
}
