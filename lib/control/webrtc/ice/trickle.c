#include "control/webrtc/ice/trickle.h"

#include <stdbool.h>
#include <string.h>

#define UFRAG "a=ice-ufrag:"

static bool is_listed(const json_t *ufrags, const char *ufrag, size_t len)
{
    for (size_t i = 0; i < json_array_size(ufrags); i++) {
        const json_t *known = json_array_get(ufrags, i);
        if (json_string_length(known) == len && memcmp(json_string_value(known), ufrag, len) == 0)
            return true;
    }
    return false;
}

static bool is_blank(char character)
{
    return character == '\r' || character == ' ' || character == '\t';
}

int th_trickle_check(const char *text, size_t len, const json_t *ufrags, struct th_error *error)
{
    if (len > TH_TRICKLE_MAX)
        return th_fail(error, 413, "too_large", NULL, "the fragment passes the limit of %d bytes",
                       TH_TRICKLE_MAX);
    bool restarts = false;
    bool empty = true;
    for (size_t at = 0, number = 1; at < len; number++) {
        const char *line = text + at;
        const char *end = memchr(line, '\n', len - at);
        size_t line_len = end ? (size_t)(end - line) : len - at;
        at += line_len + 1;
        while (line_len && is_blank(line[line_len - 1]))
            line_len--;
        if (!line_len)
            continue;
        if (line_len < 2 || line[0] < 'a' || line[0] > 'z' || line[1] != '=')
            return th_fail(error, 400, "bad_sdp", NULL,
                           "line %zu: it does not start with a letter and \"=\"", number);
        empty = false;
        if (line_len >= strlen(UFRAG) && memcmp(line, UFRAG, strlen(UFRAG)) == 0)
            restarts |= !is_listed(ufrags, line + strlen(UFRAG), line_len - strlen(UFRAG));
    }
    if (empty)
        return th_fail(error, 400, "bad_sdp", NULL, "the fragment is empty");
    /* RFC 9725 4.3.1. */
    if (restarts)
        return th_fail(error, 422, "ice_restart", NULL,
                       "a new a=ice-ufrag asks for an ICE restart; post a new offer instead");
    return 0;
}
