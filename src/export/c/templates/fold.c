/* A cell in lower case and with single spaces, as code points that end in 0. A longer one matches nothing. */
#define MAX_FOLDED ${capacity}

/* The code point at *text, which moves past it. A byte that is not UTF-8 stands for itself. */
static uint32_t next_code_point(const char **text) {
    const unsigned char *bytes = (const unsigned char *)*text;
    const size_t more = bytes[0] >= 0xf0 ? 3 : bytes[0] >= 0xe0 ? 2 : bytes[0] >= 0xc0 ? 1 : 0;
    uint32_t c = more ? bytes[0] & (0x3fu >> more) : bytes[0];
    *text += c != 0 || more;
    for (size_t i = 1; i <= more; i++) {
        if ((bytes[i] & 0xc0) != 0x80) return bytes[0];
        c = c << 6 | (bytes[i] & 0x3fu);
    }
    *text += more;
    return c;
}

/* The same in lower case, with its accents joined to it, and with any space as ' '. */
static uint32_t next_folded(const char **text) {
    uint32_t c = next_code_point(text);
    if (c >= 'A' && c <= 'Z') c += 'a' - 'A';
    if ((c >= 9 && c <= 13) || c == 0x85 || c == 0xa0 || (c >= 0x2000 && c <= 0x200a) || c == 0x202f || c == 0x3000) return ' ';
    /* In threes: a letter, the accent after it or 0, and what they become. */
    for (size_t i = 0; c && foldings[i]; i += 3) {
        const char *after = *text;
        if (c != foldings[i] || (foldings[i + 1] && next_code_point(&after) != foldings[i + 1])) continue;
        c = foldings[i + 2];
        *text = after;
    }
    return c;
}

static void fold(const char *cell, uint32_t *folded) {
    size_t length = 0;
    int has_space = 0;
    for (uint32_t c; cell && (c = next_folded(&cell)) != 0;) {
        if (c == ' ' || c == 0xfeff) {
            has_space |= c == ' ' && length > 0;
        } else if (length + 3 > MAX_FOLDED) {
            folded[0] = UINT32_MAX;
            break;
        } else {
            if (has_space) folded[length++] = ' ';
            folded[length++] = c;
            has_space = 0;
        }
    }
    folded[length] = 0;
}

/* Some consecutive ones of `words`, which each end in 0. */
struct list {
    uint32_t start, count;
};

/* The place of a folded cell in a list, or its count if it is not there. */
static uint32_t find(const uint32_t *folded, struct list list) {
    size_t at = list.start;
    for (uint32_t place = 0; place < list.count; place++) {
        size_t i = 0;
        while (words[at + i] && words[at + i] == folded[i]) i++;
        if (words[at + i] == folded[i]) return place;
        while (words[at + i]) i++;
        at += i + 1;
    }
    return list.count;
}
