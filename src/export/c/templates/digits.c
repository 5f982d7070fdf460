static int is_digit(uint32_t c) {
    return c >= '0' && c <= '9';
}

/* Appends the digits at *text to *value, and returns how many there were. */
static int read_digits(const uint32_t **text, double *value) {
    int count = 0;
    for (; is_digit(**text); ++*text, count++) *value = *value * 10 + (double)(**text - '0');
    return count;
}

/* Moves past c, if that comes next. */
static int skip(const uint32_t **text, uint32_t c) {
    return **text == c ? (++*text, 1) : 0;
}
