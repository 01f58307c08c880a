/* The caller's buffer for the message that explains a failure. */
#pragma once

#include <stddef.h>

struct th_port_error {
    char *text;
    size_t size;
};

/* Writes the message and returns `result`, for `return th_port_fail(...)`. */
int th_port_fail(const struct th_port_error *error, int result, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
