#include "port/common/error.h"

#include <stdarg.h>
#include <stdio.h>

int th_port_fail(const struct th_port_error *error, int result, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(error->text, error->size, format, arguments);
    va_end(arguments);
    return result;
}
