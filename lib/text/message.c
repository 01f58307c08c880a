#include "text/message.h"

#include <stdarg.h>
#include <string.h>
#include <wchar.h>

/* These have no width, but reorder the text around them. */
static bool sets_direction(wchar_t c)
{
    return c == 0x061c || c == 0x200e || c == 0x200f || (c >= 0x202a && c <= 0x202e) ||
           (c >= 0x2066 && c <= 0x2069);
}

static size_t print_escape(FILE *out, unsigned value, bool is_byte)
{
    char escape[16];
    int len = is_byte ? snprintf(escape, sizeof(escape), "\\x%02x", value)
                      : snprintf(escape, sizeof(escape), "\\u{%x}", value);
    if (out)
        fputs(escape, out);
    return (size_t)len;
}

size_t th_text_print(FILE *out, const char *text)
{
    size_t columns = 0;
    for (const char *end = text + strlen(text); text < end;) {
        mbstate_t state = {0};
        wchar_t c = 0;
        size_t len = mbrtowc(&c, text, (size_t)(end - text), &state);
        if (len > (size_t)(end - text)) {
            columns += print_escape(out, (unsigned char)*text++, true);
            continue;
        }
        int width = wcwidth(c);
        if (width < 0 || sets_direction(c)) {
            columns += print_escape(out, (unsigned)c, len == 1);
        } else {
            columns += (size_t)width;
            if (out)
                fwrite(text, 1, len, out);
        }
        text += len;
    }
    return columns;
}

enum th_exit th_complain(enum th_exit status, const char *format, ...)
{
    char message[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof(message), format, arguments);
    va_end(arguments);
    fflush(stdout);
    fputs("twinhop: ", stderr);
    th_text_print(stderr, message);
    fputc('\n', stderr);
    return status;
}
