/* Decoding a text file, whichever editor or shell wrote it. */
#pragma once

#include "text/buffer.h"

/*
 * Turns UTF-8 or UTF-16, with any line ends, into UTF-8 with LF and no byte-order mark. Returns
 * NULL, or the fault in words that follow the file's name. LC_CTYPE must be a UTF-8 locale.
 */
const char *th_text_decode(struct th_buffer *text);
