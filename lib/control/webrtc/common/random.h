/* Identifiers that cannot be guessed. */
#pragma once

#include <openssl/rand.h>
#include <stdbool.h>
#include <stdint.h>

/* Both fill `text` with `size` - 1 hex digits and a NUL. */
static inline void th_hex_text(char *text, size_t size, const uint8_t *bytes)
{
    for (size_t i = 0; i + 1 < size; i++)
        text[i] = "0123456789abcdef"[i % 2 ? bytes[i / 2] & 15 : bytes[i / 2] >> 4];
    text[size - 1] = 0;
}

static inline bool th_random_text(char *text, size_t size)
{
    if (RAND_bytes((uint8_t *)text, (int)size) != 1)
        return false;
    for (size_t i = 0; i + 1 < size; i++)
        text[i] = "0123456789abcdef"[text[i] & 15];
    text[size - 1] = 0;
    return true;
}
