static void ${layer}(${operands}${Sum} *RESTRICT sums, ${Output} *output) {
    const size_t channels = ${channels}, height = ${height}, width = ${width};
    const size_t tall = ${tall}, wide = ${wide}, stride = ${stride}, padding = ${padding};
    const size_t pool_tall = ${pool_tall}, pool_wide = ${pool_wide}, pool_stride = ${pool_stride};
    const size_t nodes = ${nodes}, band = ${band}, results = ${results};
    const size_t rows = (band - 1) * pool_stride + pool_tall, columns = (results - 1) * pool_stride + pool_wide;
    for (size_t first = 0; first < ${result_rows}; first += band) {
        size_t edge = 0;
        for (size_t node = 0; node < nodes; node++) {
            const size_t end = edge + ${count};
            for (size_t i = 0; i < rows * columns; i++) sums[i] = 0;
            for (size_t at = 0; edge < end; edge++, at++) {
                at += ${gap};
                const ${Sum} weight = ${weight};
                const size_t channel = ${channel}, across = at % wide;
                const size_t down = first * pool_stride * stride + at / wide % tall;
                const size_t bottom = steps(down, padding + height, stride, rows);
                const size_t left = steps(across, padding, stride, columns);
                const size_t right = steps(across, padding + width, stride, columns);
                for (size_t row = steps(down, padding, stride, rows); row < bottom; row++) {
                    const ${Value} *line = ${operand} + ((row * stride + down - padding) * channels + channel) * width;
                    for (size_t column = left; column < right; column++) {
                        sums[row * columns + column] += weight * (line[column * stride + across - padding]${less_zero});
                    }
                }
            }
            for (size_t i = 0; i < band * results; i++) {
                const ${Sum} *corner = sums + (i / results * columns + i % results) * pool_stride;
                ${Sum} sum = *corner;
                for (size_t at = 1; at < pool_tall * pool_wide; at++) {
                    const ${Sum} x = corner[at / pool_wide * columns + at % pool_wide];
                    if (${is_larger}) sum = x;
                }
                output[((first + i / results) * nodes + node) * results + i % results] = ${result};
            }
        }
    }
}
