static uint8_t nearest_byte(float value, size_t channel) {
    (void)channel;
    const int zero = ${zero_point};
    const float steps = fminf(fmaxf(value * ${factor}, (float)-zero), (float)(255 - zero));
    return (uint8_t)(lrintf(steps) + zero);
}
