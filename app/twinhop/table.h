/* Aligned columns on standard output. */
#pragma once

#include <jansson.h>

#define TH_TABLE_COLUMNS_MAX 12

struct th_table {
    /*
     * The list ends at the first NULL. A leading '>' aligns a column to the right. If the first
     * heading is "", no headings are printed.
     */
    const char *headings[TH_TABLE_COLUMNS_MAX];
    json_t *cells;
};

/* These add the next cell; rows fill from left to right. */
void th_table_add(struct th_table *table, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void th_table_add_json(struct th_table *table, json_t *value);

/* Also frees the cells. */
void th_table_print(struct th_table *table);
