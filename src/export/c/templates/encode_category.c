struct category_column {
    uint32_t place;
    /* Their indices begin at `first_index` of `category_indices`, and those of the numbers follow. */
    struct list spellings;
    uint32_t first_index, first_number, numbers;
    /* NaN, or -1 where that is the category of a gap. */
    float unknown;
};

${columns}
static float read_category(const char *cell, const struct category_column *column) {
    uint32_t folded[MAX_FOLDED];
    fold(cell, folded);
    uint32_t found = find(folded, column->spellings);
    if (found < column->spellings.count) return (float)category_indices[column->first_index + found];

    int has_percent;
    double number = read_decimal(folded, '.', &has_percent);
    if (isnan(number)) number = read_decimal(folded, ',', &has_percent);
    for (uint32_t i = 0; i < column->numbers; i++) {
        if (number == category_numbers[column->first_number + i]) return (float)category_indices[column->first_index + found + i];
    }

    size_t length = 0;
    while (folded[length]) length++;
    while (length > 1 && folded[length - 1] == '.') folded[--length] = 0;
    found = find(folded, column->spellings);
    return found < column->spellings.count ? (float)category_indices[column->first_index + found] : column->unknown;
}

float ${prefix}_category(size_t place, const char *name) {
    for (size_t i = 0; i < ${count}; i++) {
        if (category_columns[i].place == place) return read_category(name, &category_columns[i]);
    }
    return NAN;
}
