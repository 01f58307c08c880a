/* Making and freeing a crypto engine. crypto/engine.h describes what an engine does. */
#pragma once

#include "crypto/engine.h"

/*
 * Makes an engine and runs its known-answer test. A NULL name picks ipsec-mb, or OpenSSL on a CPU
 * that ipsec-mb cannot use. On failure returns NULL and points `reason` at a static message.
 * Any thread may call it. TWINHOP_ISA in the environment caps the instruction set (docs/crypto.md).
 */
struct th_crypto *th_crypto_new(const char *driver, const char **reason);

/* Wipes and frees an engine. NULL is allowed. */
void th_crypto_free(struct th_crypto *crypto);

/*
 * Keeps engines that are busy on several threads at once from slowing each other down. Call it on
 * each of them before its first job. If it returns false the engine works all the same, but still
 * shares a cache line with the others (docs/crypto.md).
 */
bool th_crypto_isolate(struct th_crypto *crypto);

/* Returns a sentence for the log if another driver would be faster on this CPU, else NULL. */
const char *th_crypto_advice(const struct th_crypto *crypto);
