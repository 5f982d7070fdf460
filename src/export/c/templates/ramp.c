static float ramp(float x, float foot, float slope) {
    return isnan(x) ? 0.0f : fminf(fmaxf((x - foot) * slope, 0.0f), 1.0f);
}
