/* What all commands share: messages, memory, writing, time and signals. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "text/buffer.h"
#include "text/message.h"

/* Returns false, with errno set, if not all was written. */
bool th_write_all(int fd, const char *data, size_t len);

double th_seconds_now(void);

/* From here on, SIGINT, SIGTERM and SIGHUP only interrupt waits and set th_interrupted(). */
void th_catch_interrupts(void);
bool th_interrupted(void);
