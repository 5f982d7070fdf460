struct number_column {
    /* The words for a gap, and those that may follow a number. */
    struct list gaps, units;
    /* What 1% stands for, or NaN if that is in doubt. */
    double one_percent;
    /* Those of training, which stand in for infinities. */
    double least, most;
    double max_duration;
};

/* Such as 25:30:00, or -1 days +23:59:00.5. */
static double read_duration(const uint32_t *text) {
    double days = 0, hours = 0, minutes = 0;
    const uint32_t *clock = text;
    const int sign = skip(&clock, '-') ? -1 : 1;
    int sign_of_clock = 1;
    if (read_digits(&clock, &days) && skip(&clock, ' ') && skip(&clock, 'd') && skip(&clock, 'a') && skip(&clock, 'y')) {
        while (skip(&clock, 's') || skip(&clock, ',') || skip(&clock, ' ') || skip(&clock, '+')) continue;
    } else {
        days = 0;
        sign_of_clock = sign;
        clock = text + (sign < 0);
    }
    if (!read_digits(&clock, &hours) || !skip(&clock, ':') || !read_digits(&clock, &minutes) || !skip(&clock, ':')) return NAN;
    int has_percent;
    return sign * days * 86400 + sign_of_clock * ((hours * 60 + minutes) * 60 + read_decimal(clock, '.', &has_percent));
}

static int skip_words(const uint32_t **text, const char *words) {
    const uint32_t *rest = *text;
    while (*words && skip(&rest, (uint32_t)*words)) words++;
    if (!*words) *text = rest;
    return !*words;
}

static double last_digit(double number) {
    double scale = 1;
    while (scale < 1e15 && fabs(number * scale - round(number * scale)) > 1e-12 * fabs(number * scale)) scale *= 10;
    return 1 / scale;
}

/* Returns whether the cell is a number or a gap. */
static int read_number(const char *cell, const struct number_column *column, double *value) {
    static const struct list truths = ${truths}, infinities = ${infinities};
    uint32_t folded[MAX_FOLDED];
    fold(cell, folded);
    *value = NAN;
    if (has(folded, column->gaps)) return 1;
    if (column->least == 0 && column->most == 1 && has(folded, truths)) return *value = find(folded, truths), 1;

    uint32_t *end = folded;
    while (*end && !has(end, column->units)) end++;
    int side = folded[0] == '<' ? -1 : folded[0] == '>';
    const uint32_t *text = folded + (side || folded[0] == 0x2264 || folded[0] == 0x2265);
    if (skip_words(&text, "less than ") || skip_words(&text, "more than ")) {
        side = folded[0] == 'l' ? -1 : 1;
        uint32_t *word = end;
        while (word > text && word[-1] >= 'a' && word[-1] <= 'z') word--;
        if (word > text && word[-1] == ' ') end = word - 1;
    }
    const int is_bound = side && skip(&text, '=');
    end[end > text + 1 && end[-1] == '+' ? -1 : 0] = 0;

    int has_percent = 0;
    double number = has(text + (*text == '-' || *text == '+'), infinities) ? (*text == '-' ? -(double)INFINITY : (double)INFINITY)
                                                                           : read_decimal(text, '${mark}', &has_percent);
    for (size_t i = 0; !isnan(markers[i]); i++) {
        if (number == markers[i]) return 1;
    }
    if (isnan(number) && fabs(number = read_duration(text)) > column->max_duration) return 0;
    if (side && !is_bound) number += side * last_digit(number);
    if (has_percent) number *= column->one_percent;
    *value = fabs(number) > (double)FLT_MAX ? (number < 0 ? column->least : column->most) : number;
    return !isnan(*value);
}
