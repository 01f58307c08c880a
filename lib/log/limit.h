/* Limits the lines that remote clients can make the daemon log. It is used on the control core. */
#pragma once

#include <stdbool.h>

struct event_base;
struct th_log_limit;

/*
 * Allows `lines` in each period of `seconds`, and at its end logs how many more there were. `what`
 * names them in the plural, and must outlive the limit. NULL without memory.
 */
struct th_log_limit *th_log_limit_new(struct event_base *base, const char *what, unsigned lines,
                                      unsigned seconds);
/*
 * Logs how many lines were left out since the last such report, and frees the limit. NULL is
 * allowed.
 */
void th_log_limit_free(struct th_log_limit *limit);

/* Whether the caller may log one line. If not, the line is counted as left out. */
bool th_log_limit_take(struct th_log_limit *limit);
