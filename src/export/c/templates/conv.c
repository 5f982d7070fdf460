static void ${layer}(const float *RESTRICT input, float *RESTRICT output) {
    const size_t side = ${side}, stride = ${stride}, padding = ${padding};
    const size_t height = ${height}, width = ${width};
    const size_t rows = ${rows}, columns = ${columns};
    size_t edge = 0;
    for (size_t node = 0; node < ${nodes}; node++) {
        const size_t end = edge + ${count};
        float *sums = output + node * rows * columns;
        for (size_t i = 0; i < rows * columns; i++) sums[i] = 0.0f;
        for (size_t at = 0; edge < end; edge++, at++) {
            at += ${gap};
            const float weight = ${layer}_weights[edge];
            const float *plane = input + at / (side * side) * height * width;
            const size_t down = at / side % side, across = at % side;
            const size_t bottom = steps(down, padding + height, stride, rows);
            const size_t left = steps(across, padding, stride, columns);
            const size_t right = steps(across, padding + width, stride, columns);
            for (size_t row = steps(down, padding, stride, rows); row < bottom; row++) {
                const float *line = plane + (row * stride + down - padding) * width;
                for (size_t column = left; column < right; column++) {
                    sums[row * columns + column] += weight * line[column * stride + across - padding];
                }
            }
        }
        for (size_t i = 0; i < rows * columns; i++) sums[i] = sums[i] * ${scale} + ${bias};
    }
}
