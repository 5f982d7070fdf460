/* 2 to the 60th. A value that is this much smaller than its origin has been centred and scaled by the encoder. */
#define MARK 1152921504606846976.0

static float less_origin(float x, double origin) {
    const int is_centred = x != 0 && fabs((double)x) * MARK < 1024 * fabs(origin);
    return (float)(is_centred ? (double)x * MARK : (double)x - origin);
}
