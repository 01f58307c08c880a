#include "control/config/text.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/param.h>

#define WORD_MAX 32
#define KEY_TEXT_MIN 38 /* 28 bytes in base64 */

void th_text_append(char *text, size_t size, const char *format, ...)
{
    size_t len = strlen(text);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text + len, size - len, format, arguments);
    va_end(arguments);
}

/* The length of the character at `text`, or 0 if it is a control or not UTF-8 (RFC 3629 4). */
static size_t printable_len(const char *text)
{
    static const uint32_t smallest[] = {[2] = 0xa0, [3] = 0x800, [4] = 0x10000};
    const unsigned char *p = (const unsigned char *)text;
    if (*p < 0x80)
        return *p >= 0x20 && *p != 0x7f;
    if (*p < 0xc0 || *p > 0xf4)
        return 0;
    size_t len = 2U + (*p >= 0xe0) + (*p >= 0xf0);
    uint32_t point = *p & 0x7fU >> len;
    for (size_t i = 1; i < len; i++) {
        if ((p[i] & 0xc0) != 0x80)
            return 0;
        point = point << 6 | (p[i] & 0x3f);
    }
    bool surrogate = point >= 0xd800 && point < 0xe000;
    return point >= smallest[len] && point <= 0x10ffff && !surrogate ? len : 0;
}

bool th_text_is_printable(const char *text)
{
    while (printable_len(text))
        text += printable_len(text);
    return *text == 0;
}

/* The Levenshtein distance, ignoring case. `word` has at most WORD_MAX bytes. */
static size_t distance(const char *word, size_t len, const char *name)
{
    size_t row[WORD_MAX + 1];
    for (size_t i = 0; i <= len; i++)
        row[i] = i;
    for (; *name; name++) {
        size_t diagonal = row[0]++;
        for (size_t i = 1; i <= len; i++) {
            size_t changed = diagonal + (tolower((unsigned char)word[i - 1]) != *name);
            diagonal = row[i];
            row[i] = MIN(changed, MIN(row[i], row[i - 1]) + 1);
        }
    }
    return row[len];
}

const char *th_text_nearest(const char *word, const char *const *names)
{
    size_t len = strnlen(word, WORD_MAX);
    size_t least = MAX(len, 4) / 2 + 1;
    const char *nearest = NULL;
    for (; *names; names++) {
        size_t edits = distance(word, len, *names);
        if (edits < least) {
            least = edits;
            nearest = *names;
        }
    }
    return nearest;
}

void th_text_shorten_key(char *shown, const char *key)
{
    size_t len = strlen(key);
    bool whole = len <= TH_KEY_SHOWN_MAX;
    if (!whole) {
        /* The usual cause is "rx_key:BASE64" with no space, where the first word helps. */
        len = strspn(key, "abcdefghijklmnopqrstuvwxyz_");
        if (len > TH_KEY_SHOWN_MAX || (key[len] != ':' && key[len] != ' '))
            len = 0;
    }
    snprintf(shown, TH_KEY_SHOWN_MAX + sizeof(TH_ELLIPSIS), "%.*s%s", (int)len, key,
             whole ? "" : TH_ELLIPSIS);
}

static void redact(char *text)
{
    static const char mark[] = "(hidden)";
    while (*text) {
        size_t run = strspn(text, TH_BASE64_DIGITS);
        /* Only a run with a capital letter counts as a key, so that paths and hex ids stay. */
        if (run >= KEY_TEXT_MIN && strcspn(text, "ABCDEFGHIJKLMNOPQRSTUVWXYZ") < run) {
            char *rest = mempcpy(text, mark, sizeof(mark) - 1);
            memmove(rest, text + run, strlen(text + run) + 1);
            text = rest;
        } else if (run || printable_len(text)) {
            text += run ? run : printable_len(text);
        } else {
            *text++ = '?';
        }
    }
}

void th_error_redact(struct th_error *error)
{
    redact(error->field);
    redact(error->message);
}
