/* Memory for text that may hold keys. */
#pragma once

#include <stddef.h>

/* These end the program if memory runs out. They wipe what they free, since it may hold keys. */
void *th_allocate(size_t size);
void *th_reallocate(void *memory, size_t size);
char *th_duplicate(const char *text);
void th_release(void *memory);

struct th_buffer {
    char *data; /* free with th_release(); ends in a NUL once anything was appended */
    size_t len;
};

void th_buffer_append(struct th_buffer *buffer, const void *data, size_t len);
