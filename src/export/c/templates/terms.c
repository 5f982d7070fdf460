    for (size_t i = 0; i < ${count}; i++) {
        const size_t channel = ${channel};
        const float x = raw_value(input, ${place});
        const float value = isnan(x) ? ${if_missing} : ${formula};
        output[channel] = ${stored};
    }
