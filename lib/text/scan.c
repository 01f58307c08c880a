#include "text/scan.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

bool th_scan_number(const char **text, uint32_t min, uint32_t max, uint32_t *value)
{
    if (!isdigit((unsigned char)**text))
        return false;
    char *end = NULL;
    unsigned long long number = strtoull(*text, &end, strncasecmp(*text, "0x", 2) == 0 ? 16 : 10);
    if (number < min || number > max)
        return false;
    *text = end;
    *value = (uint32_t)number;
    return true;
}

bool th_scan_char(const char **text, char wanted)
{
    if (**text != wanted)
        return false;
    ++*text;
    return true;
}

bool th_scan_word(const char **text, const char *wanted)
{
    if (strncasecmp(*text, wanted, strlen(wanted)) != 0)
        return false;
    *text += strlen(wanted);
    return true;
}
