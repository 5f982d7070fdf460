/* 2 to the 60th. A value that is this much smaller than its origin has been centred and scaled by the encoder. */
#define MARK 1152921504606846976.0

static float less_origin(float input, ${Real} origin) {
    const ${Real} x = input, unmarked = x * (${Real})MARK;
    const int is_centred = x != 0 && ${abs}(unmarked) / 1024 < ${abs}(origin);
    return (float)(is_centred ? unmarked : x - origin);
}
