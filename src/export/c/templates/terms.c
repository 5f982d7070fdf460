    for (size_t i = 0; i < ${count}; i++) {
        const struct term term = ${terms}[i];
        const float x = raw_value(input, term.place);
        output[term.channel] = isnan(x) ? ${if_missing} : ${formula};
    }
