#include "control/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

int th_fail(struct th_error *error, int status, const char *code, const char *field,
            const char *format, ...)
{
    error->status = status;
    error->code = code;
    snprintf(error->field, sizeof(error->field), "%s", field ? field : "");
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error->message, sizeof(error->message), format, arguments);
    va_end(arguments);
    return -EINVAL;
}

int th_fail_no_memory(struct th_error *error)
{
    th_fail(error, 503, "no_memory", NULL, "the relay is out of memory");
    return -ENOMEM;
}
