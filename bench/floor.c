/*
 * The `floor` engine measures the cost of the cipher alone. It runs the workload's opens and seals
 * as bare driver bursts, with one key and with everything in the cache.
 */
#include <stdlib.h>

#include "engine.h"

#define BURST 32
#define CYCLE 6 /* bursts after which the 1:5 mix of sizes repeats */
#define BUFFERS 4
/* A tag that is stored across a page boundary makes a short seal 60% slower, so no buffer has one.
 */
#define PAGE_BYTES 4096
#define ROOM (PAGE_BYTES / 2)

struct job_burst {
    struct th_gcm_job gcm[BURST];
    struct th_ctr_job ctr[BURST];
    struct th_hmac_job hmac[BURST];
    uint64_t bytes;
};

struct floor {
    struct engine engine;
    const struct workload *workload;
    struct th_crypto *crypto;
    struct th_layer layer;
    alignas(PAGE_BYTES) uint8_t sealed[2][ROOM]; /* by track */
    uint8_t plain[ROOM];
    uint8_t out[BUFFERS][ROOM];
    uint8_t header[64];
    struct job_burst opens[CYCLE];
    struct job_burst seals[CYCLE];
};

static void fill(struct floor *floor, struct job_burst *burst, unsigned first, bool open)
{
    const struct th_layer *layer = &floor->layer;
    for (unsigned i = 0; i < BURST; i++) {
        unsigned track = (first + i) % CYCLE != 0;
        uint32_t len = workload_sealed_len(floor->workload, track, open ? 1 : 3);
        const uint8_t *src = open ? floor->sealed[track] : floor->plain;
        uint8_t *dst = floor->out[i % BUFFERS];
        burst->gcm[i] = (struct th_gcm_job){
            &layer->rtp.gcm,          floor->header, src, dst, .len = len, .aad_len = HEADER_LEN,
            .key_len = layer->key_len};
        burst->ctr[i] = (struct th_ctr_job){&layer->rtp.cm.ctr, src, dst, .len = len,
                                            .key_len = layer->key_len};
        burst->hmac[i] =
            (struct th_hmac_job){&layer->rtp.cm.hmac, src, .len = HEADER_LEN + len + 4};
        burst->bytes += HEADER_LEN + len + layer->tag_len;
    }
}

static void run_burst(struct floor *floor, struct job_burst *burst, bool open)
{
    struct th_crypto *crypto = floor->crypto;
    unsigned failed = 0;
    if (floor->layer.gcm)
        failed = (open ? crypto->gcm_open : crypto->gcm_seal)(crypto, burst->gcm, BURST);
    else
        failed =
            crypto->ctr(crypto, burst->ctr, BURST) + crypto->hmac_sha1(crypto, burst->hmac, BURST);
    if (failed)
        die("the crypto driver failed a job of the floor");
}

static void run(struct engine *engine, uint64_t ns, struct slice *slice)
{
    struct floor *floor = (struct floor *)engine;
    unsigned fanout = workload_fanout(floor->workload);
    uint64_t start = now_ns();
    do {
        for (unsigned i = 0; i < 3 * CYCLE / fanout + 1; i++) {
            unsigned turn = (unsigned)(slice->packets / BURST / fanout % CYCLE);
            run_burst(floor, &floor->opens[turn], true);
            for (unsigned copy = 0; copy < fanout; copy++)
                run_burst(floor, &floor->seals[turn], false);
            slice->packets += (uint64_t)fanout * BURST;
            slice->bytes += fanout * floor->seals[turn].bytes;
        }
    } while (now_ns() - start < ns);
    slice->ns += now_ns() - start;
}

static void free_floor(struct engine *engine)
{
    th_crypto_free(((struct floor *)engine)->crypto);
    free(engine);
}

struct engine *floor_engine_new(const struct workload *workload, const char *crypto)
{
    struct floor *floor = aligned_alloc(alignof(struct floor), sizeof(*floor));
    if (!floor)
        die("out of memory");
    memset(floor, 0, sizeof(*floor));
    floor->engine = (struct engine){.run = run, .free = free_floor};
    floor->workload = workload;
    floor->crypto = new_crypto(crypto);
    init_layer(&floor->layer, floor->crypto, workload, 0, TO_RELAY);
    for (unsigned i = 0; i < CYCLE; i++) {
        fill(floor, &floor->opens[i], i * BURST, true);
        fill(floor, &floor->seals[i], i * BURST, false);
    }
    /* The opens must succeed, so their input is really sealed. */
    for (unsigned track = 0; floor->layer.gcm && track < 2; track++) {
        struct th_gcm_job job = floor->opens[0].gcm[track];
        job.dst = floor->sealed[track];
        floor->crypto->gcm_seal(floor->crypto, &job, 1);
    }
    return &floor->engine;
}
