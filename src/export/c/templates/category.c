float ${prefix}_category(size_t place, const char *name) {
    for (size_t i = 0; i < ${count}; i++) {
        if (categories[i].place != place) continue;
        const char *known = categories[i].name, *given = name;
        while (*known && *known == *given) known++, given++;
        if (*known == *given) return categories[i].index;
    }
    return NAN;
}
