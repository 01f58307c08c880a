/* Words, numbers and error messages. */
#include <stdio.h>

#include "sdp/parser.h"

const char *const th_sdp_directions[4] = {"inactive", "sendonly", "recvonly", "sendrecv"};
const char *const th_sdp_feedbacks[4] = {"nack", "nack pli", "ccm fir", "transport-cc"};

char *th_sdp_word(char **rest)
{
    char *word = *rest + strspn(*rest, " \t");
    char *end = word + strcspn(word, " \t");
    *rest = end + strspn(end, " \t");
    *end = '\0';
    return word;
}

char *th_sdp_split(char *text, char separator)
{
    char *at = strchr(text, separator);
    if (!at)
        return NULL;
    *at = '\0';
    return at + 1;
}

bool th_sdp_number(const char *text, uint64_t max, uint64_t *value)
{
    if (!text || !*text)
        return false;
    for (*value = 0; *text; text++) {
        if (*text < '0' || *text > '9' || __builtin_mul_overflow(*value, 10, value) ||
            __builtin_add_overflow(*value, *text - '0', value))
            return false;
    }
    return *value <= max;
}

int th_sdp_lookup(const char *const *names, size_t count, const char *name)
{
    for (size_t i = 0; i < count; i++) {
        if (strcasecmp(names[i], name) == 0)
            return (int)i;
    }
    return -1;
}

void th_sdp_report(struct th_sdp_error *error, unsigned line, const char *format, ...)
{
    if (!error)
        return;
    error->line = line;
    int len = line ? snprintf(error->message, sizeof(error->message), "line %u: ", line) : 0;
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(error->message + len, sizeof(error->message) - (size_t)len, format, arguments);
    va_end(arguments);
}

bool th_sdp_fail_at(struct th_sdp_parser *parser, unsigned line, const char *cause)
{
    th_sdp_report(parser->error, line, "%s", cause);
    parser->status = -EINVAL;
    return false;
}

bool th_sdp_fail(struct th_sdp_parser *parser, const char *cause)
{
    th_sdp_report(parser->error, parser->line, "%s: %s", parser->subject, cause);
    parser->status = -EINVAL;
    return false;
}

bool th_sdp_tolerate(struct th_sdp_parser *parser, const char *cause)
{
    return !parser->strict || th_sdp_fail(parser, cause);
}

bool th_sdp_fail_limit(struct th_sdp_parser *parser, const char *what, unsigned limit)
{
    th_sdp_report(parser->error, parser->line, "%s: more than %u %s", parser->subject, limit, what);
    parser->status = -E2BIG;
    return false;
}
