/* The columns that the model uses, in the order of the cells below. */
#define ${PREFIX}_COLUMNS ${count}
extern const char *const ${prefix}_column_names[${PREFIX}_COLUMNS];

/* Makes the input of ${prefix}_predict from a row's cells, as the table's file spells them in UTF-8. NULL is a gap too.
 * It returns 0, or else the number, from 1, of the first cell that it cannot read and has taken for a gap.
 * Numbers have the decimal mark '${mark}'. Dates are like 2024-03-05, 2024/3/5, 20240305 or 2024-03, or like 05.03.2024 in the
 * order of training. A time is like 14:30 or 14:30:15.5, after a space or a T, and with or without an offset. */
int ${prefix}_encode(const char *const *cells, float *input);
