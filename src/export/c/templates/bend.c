/* Keeps a scaled number within ${limit}, smoothly. */
static float bend(float z) {
    z = fminf(fmaxf(z, -${far}), ${far});
    return z / sqrtf(1.0f + z * z / (${limit} * ${limit}));
}
