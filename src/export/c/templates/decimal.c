static int is_currency(uint32_t c) {
    return c == '$' || (c >= 0xa2 && c <= 0xa5) || c == 0xe3f || (c >= 0x20a0 && c <= 0x20cf);
}

/* Moves past spaces, currencies and a percent sign, which it reports. */
static int skip_signs(const uint32_t **text) {
    int has_percent = 0;
    for (; **text == ' ' || **text == '%' || is_currency(**text); ++*text) has_percent |= **text == '%';
    return has_percent;
}

/* Such as -1,234.5, (12), $3 or 1e-3, and nothing after it. It is NaN for anything else. */
static double read_decimal(const uint32_t *text, uint32_t mark, int *has_percent) {
    const int has_bracket = skip(&text, '(');
    *has_percent = skip_signs(&text);
    int is_negative = skip(&text, '-') || skip(&text, 0x2212) || (skip(&text, '+'), 0);
    *has_percent |= skip_signs(&text);
    double digits = 0, exponent = 0;
    const uint32_t first = *text;
    int count = read_digits(&text, &digits), decimals = 0;
    const int may_group = count >= 1 && count <= 3 && first != '0';
    while (may_group && is_digit(text[*text != 0]) && (*text == (uint32_t)(mark == '.' ? ',' : '.') || *text == ' ' || *text == '\'')) {
        text++;
        const int group = read_digits(&text, &digits);
        /* India groups by twos before the last three. */
        if (group != 3 && !(group == 2 && *text == ',' && mark == '.')) return NAN;
    }
    if (skip(&text, mark)) decimals = read_digits(&text, &digits);
    if (count + decimals == 0) return NAN;
    if (skip(&text, 'e')) {
        const int sign = skip(&text, '-') ? -1 : (skip(&text, '+'), 1);
        if (!read_digits(&text, &exponent)) return NAN;
        exponent *= sign;
    }
    *has_percent |= skip_signs(&text);
    if (has_bracket ? !skip(&text, ')') : skip(&text, '-') && is_negative++) return NAN;
    if (*text) return NAN;
    exponent -= decimals;
    const double size = exponent < 0 ? digits / pow(10, -exponent) : digits * pow(10, exponent);
    return is_negative || has_bracket ? -size : size;
}
