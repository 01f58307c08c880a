#include "engine.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

struct result slice_rates(const struct slice *slice)
{
    return (struct result){.pps = 1e9 * (double)slice->packets / (double)slice->ns,
                           .gbps = 8 * (double)slice->bytes / (double)slice->ns};
}

struct result engine_measure(struct engine *engine, uint64_t ns)
{
    if (engine->measure)
        return engine->measure(engine, ns);
    /* The other engines have evicted this one from the caches, so it warms up before it counts. */
    uint64_t warmed = 0;
    do {
        struct slice slice = {0};
        engine->run(engine, ns / 4, &slice);
        warmed += slice.packets;
    } while (warmed < 2 * engine->legs);
    struct slice slice = {0};
    engine->run(engine, ns, &slice);
    return slice_rates(&slice);
}

void die(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fputs("\ntwinhop-bench: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    exit(EXIT_FAILURE);
}

void *allocate(size_t size)
{
    void *memory = aligned_alloc(64, (size / 64 + 1) * 64);
    if (!memory)
        die("out of memory");
    return memset(memory, 0, size);
}

uint64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

struct th_crypto *new_crypto(const char *driver)
{
    const char *reason = NULL;
    struct th_crypto *crypto = th_crypto_new(driver, &reason);
    if (!crypto)
        die("%s", reason);
    return crypto;
}

void init_layer(struct th_layer *layer, struct th_crypto *crypto, const struct workload *workload,
                unsigned peer, enum direction direction)
{
    uint8_t key[TH_MASTER_MAX];
    peer_key(key, peer, direction);
    th_layer_init(layer, crypto, workload->suite, key);
    struct th_id_set ids = {0};
    if (workload->privacy == PRIVACY_RFC6904)
        th_id_set_add(&ids, EXTENSION_ID);
    th_layer_set_privacy(
        layer, workload->privacy == PRIVACY_CRYPTEX ? TH_CRYPTEX_MODE_ON : TH_CRYPTEX_MODE_OFF,
        &ids);
}
