    /* Each term's values end with the one for a missing number, or an unknown category. */
    for (size_t i = 0, first = 0; i < ${count}; i++) {
        const size_t channel = ${channel}, last = first + ${values};
        const float x = raw_value(input, ${place});
        size_t at = first;
        ${search}
        (void)at;
        const float value = ${value};
        output[channel] = ${stored};
        first = last + 1;
    }
