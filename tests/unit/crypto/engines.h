/* Runs a check on every driver, and on each of its instruction sets. */
#pragma once

#include "crypto/crypto.h"

/* Whether this CPU has what the vaes driver needs, by CPUID rather than by asking the driver. */
bool cpu_has_vaes(void);

/* th_crypto_new() with TWINHOP_ISA set to `isa`, or unset for NULL. The setting stays. */
struct th_crypto *engine_new(const char *driver, const char *isa, const char **reason);

/* Says which engines this CPU made it skip, and names any engine on which `check` fails. */
void on_each_engine(void (*check)(struct th_crypto *));

/* Defines the CUnit test `name`, whose body follows and runs once for each engine, as `crypto`. */
#define ENGINE_TEST(name)                            \
    static void name##_on(struct th_crypto *crypto); \
    static void name(void)                           \
    {                                                \
        on_each_engine(name##_on);                   \
    }                                                \
    static void name##_on(struct th_crypto *crypto)
