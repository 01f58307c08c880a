#include "text/decode.h"

#include <limits.h>
#include <stdbool.h>
#include <string.h>
#include <uchar.h>

#define UTF8_BOM "\xef\xbb\xbf"
#define BLANKS " \t\n"

/* This avoids iconv(), which leaves the text unwiped in a buffer of its own. */
static bool from_utf16(struct th_buffer *text, bool big_endian)
{
    const unsigned char *in = (const unsigned char *)text->data;
    struct th_buffer out = {0};
    mbstate_t state = {0};
    char bytes[MB_LEN_MAX];
    size_t len = 0;
    bool ok = text->len % 2 == 0;
    for (size_t i = 0; ok && i < text->len; i += 2) {
        len = c16rtomb(bytes, (char16_t)(in[i + !big_endian] << 8 | in[i + big_endian]), &state);
        ok = len <= sizeof(bytes);
        if (ok)
            th_buffer_append(&out, bytes, len);
    }
    th_release(text->data);
    *text = out;
    /* The first half of a surrogate pair gives no bytes. */
    return ok && len > 0;
}

static void normalise(struct th_buffer *text)
{
    const char *in = text->data;
    char *out = text->data;
    while (strncmp(in, UTF8_BOM, strlen(UTF8_BOM)) == 0)
        in += strlen(UTF8_BOM);
    while (*in) {
        /* A CRLF that was converted twice has two CRs, and still ends one line. */
        size_t returns = strspn(in, "\r");
        in += returns;
        if (returns > 0 && *in != '\n')
            *out++ = '\n';
        else
            *out++ = *in++;
    }
    *out = '\0';
    text->len = (size_t)(out - text->data);
}

const char *th_text_decode(struct th_buffer *text)
{
    if (text->len == 0)
        return "is empty";
    /* Each kind of file starts in ASCII, so without a byte-order mark a zero tells the order. */
    const unsigned char *start = (const unsigned char *)text->data;
    bool big = start[0] == 0 || (start[0] == 0xfe && start[1] == 0xff);
    bool little = start[1] == 0 || (start[0] == 0xff && start[1] == 0xfe);
    if (text->len > 1 && (big || little) && !from_utf16(text, big))
        return "starts as UTF-16 text, but is cut short or damaged";
    if (memchr(text->data, '\0', text->len))
        return "is not text in UTF-8 or UTF-16";
    normalise(text);
    return text->data[strspn(text->data, BLANKS)] ? NULL : "is empty";
}
