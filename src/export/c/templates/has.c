static int has(const uint32_t *folded, struct list list) {
    return find(folded, list) < list.count;
}
