static uint8_t narrowed(int32_t sum, uint8_t shift) {
    const int32_t shifted = sum < 0 ? 0 : sum >> shift;
    return (uint8_t)(shifted < 255 ? shifted : 255);
}
