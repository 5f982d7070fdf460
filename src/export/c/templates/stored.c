/* A float would lose the digits that matter of a value near its origin. So their difference is stored, and is
 * marked as such by a scale that puts it far below any raw value. raw_value undoes that. */
static float stored(double value, double origin) {
    const double difference = value - origin;
    if (!(fabs(difference) < 256 * fabs(origin))) return (float)value;
    const float marked = (float)(difference / MARK);
    return fabsf(marked) < FLT_MIN ? FLT_MIN : marked;
}
