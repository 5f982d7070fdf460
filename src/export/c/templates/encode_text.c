enum kind { LETTER, DIGIT, SIGN };

static enum kind kind_of(uint32_t c) {
    if (c >= '0' && c <= '9') return DIGIT;
    /* Letters begin at the first of these, end at the second, and so on. */
    size_t passed = 0;
    while (letter_bounds[passed] && letter_bounds[passed] <= c) passed++;
    return passed % 2 ? LETTER : SIGN;
}

/* Writes 1 for each word of the vocabulary that the cell has, and 0 for the others. */
static void read_words(const char *cell, struct list gaps, struct list vocabulary, float *marks) {
    uint32_t word[MAX_FOLDED];
    for (uint32_t i = 0; i < vocabulary.count; i++) marks[i] = 0;
    fold(cell, word);
    if (has(word, gaps)) return;

    size_t length = 0;
    enum kind previous = SIGN;
    for (uint32_t c = ' '; c;) {
        c = next_folded(&cell);
        const enum kind kind = kind_of(c);
        if (length && (kind != previous || kind == SIGN)) {
            word[length] = 0;
            const uint32_t found = find(word, vocabulary);
            if (found < vocabulary.count) marks[found] = 1;
            length = 0;
        }
        if (c != ' ' && length + 1 < MAX_FOLDED) word[length++] = kind == DIGIT ? '0' : c;
        previous = kind;
    }
}
