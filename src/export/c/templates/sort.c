static void sort_quantiles(float *values) {
    for (size_t next = 1; next < ${count}; next++) {
        const float value = values[next];
        size_t at = next;
        for (; at > 0 && values[at - 1] > value; at--) values[at] = values[at - 1];
        values[at] = value;
    }
}
