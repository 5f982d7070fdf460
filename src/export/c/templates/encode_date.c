struct moment {
    /* All but the last are NaN for a time alone, and all for a gap. */
    double days, day_of_year, month, day_of_month, weekday, hours;
};

/* The days from the start of the year 1 to that of this one. */
static long days_before(long year) {
    return 365 * (year - 1) + (year - 1) / 4 - (year - 1) / 100 + (year - 1) / 400;
}

/* `day_first` is 1, 0 or -1 for unknown: with slashes or dashes, and then with dots. */
static int read_date(const uint32_t **text, const int *day_first, struct moment *moment) {
    static const int before_month[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
    double first = 0, second = 0, third = 0, year, month, day;
    const int first_digits = read_digits(text, &first);
    const uint32_t sign = **text;
    if (first_digits == 8) {
        year = floor(first / 10000), month = fmod(floor(first / 100), 100), day = fmod(first, 100);
        if (year < 1900 || year > 2099) return 0;
    } else {
        if (!skip(text, '-') && !skip(text, '/') && !skip(text, '.')) return 0;
        const int second_digits = read_digits(text, &second);
        const int third_digits = skip(text, sign) ? read_digits(text, &third) : -1;
        const int order = day_first[sign == '.'];
        if (second_digits < 1 || second_digits > 2) return 0;
        if (first_digits == 4 && (third_digits == 1 || third_digits == 2)) {
            year = first, month = second, day = third;
        } else if (first_digits == 4 && third_digits < 0 && second_digits == 2 && sign != '.') {
            year = first, month = second, day = 1;
        } else if ((first_digits == 1 || first_digits == 2) && third_digits == 4 && order >= 0) {
            year = third, month = order ? second : first, day = order ? first : second;
        } else {
            return 0;
        }
    }
    if (year < 1000 || month < 1 || month > 12 || day < 1) return 0;
    const long start = days_before((long)year), leap = days_before((long)year + 1) - start - 365;
    const long day_of_year = before_month[(int)month - 1] + (month > 2) * leap + (long)day;
    if (day_of_year > before_month[(int)month] + (month >= 2) * leap) return 0;
    moment->days = (double)(start + day_of_year - 1 - days_before(1970));
    moment->day_of_year = (double)day_of_year;
    moment->month = month - 1;
    moment->day_of_month = day;
    moment->weekday = (double)((start + day_of_year - 1) % 7);
    return 1;
}

/* The hours since midnight by the local clock, or NaN unless this is all that is left. */
static double read_time(const uint32_t *text) {
    double hours = 0, minutes = 0, seconds = 0, fraction = 0, offset = 0;
    const int hour_digits = read_digits(&text, &hours);
    if (hour_digits < 1 || hour_digits > 2 || !skip(&text, ':') || read_digits(&text, &minutes) != 2) return NAN;
    if (skip(&text, ':') && read_digits(&text, &seconds) != 2) return NAN;
    if (hours > 23 || minutes > 59 || seconds > 59) return NAN;
    if (skip(&text, '.')) {
        const int decimals = read_digits(&text, &fraction);
        seconds += fmin(fraction / pow(10, decimals), 0.999999);
    }
    skip(&text, ' ');
    if (skip(&text, '+') || skip(&text, '-')) {
        int digits = read_digits(&text, &offset);
        if (digits == 2 && skip(&text, ':')) digits += read_digits(&text, &offset);
        if ((digits != 2 && digits != 4) || offset > ${max_offset}) return NAN;
    } else {
        skip(&text, 'z');
    }
    return *text ? (double)NAN : hours + minutes / 60 + seconds / 3600;
}

/* Returns whether the cell is a gap, or a date or a time in a spelling that the header names. */
static int read_moment(const char *cell, struct list gaps, const int *day_first, int takes_bare_time, struct moment *moment) {
    const struct moment none = {NAN, NAN, NAN, NAN, NAN, NAN};
    uint32_t folded[MAX_FOLDED];
    const uint32_t *text = folded;
    fold(cell, folded);
    *moment = none;
    if (has(folded, gaps)) return 1;
    if (read_date(&text, day_first, moment)) {
        moment->hours = !*text ? 0 : skip(&text, ' ') || skip(&text, 't') ? read_time(text) : (double)NAN;
        moment->days += moment->hours / 24;
    } else if (takes_bare_time) {
        moment->hours = read_time(folded);
    }
    if (!isnan(moment->hours)) return 1;
    *moment = none;
    return 0;
}
