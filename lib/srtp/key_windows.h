/*
 * The replay windows of one layer of one received stream, one for each key. They decide which keys
 * and indexes to try on a packet.
 */
#pragma once

#include "srtp/session.h"

/* The most keys to try on a packet: a keyring's two, and two more that EKT has announced. */
#define TH_KEYS_TRIED 4

struct th_key_window {
    struct th_key_id key;
    struct th_replay replay; /* `next` is 0 while the window is unused */
};

/* Zeroed, it has seen nothing. */
struct th_key_windows {
    struct th_key_window window[2]; /* as many as a keyring has keys */
    uint8_t latest;
    bool declared; /* the application gave `roc`, and no packet has passed since */
    uint32_t roc;
    uint64_t unconfirmed; /* one above an index that a search found under a 32-bit tag, or 0 */
};

/*
 * One of a stream's three counts (enum th_counter). Under a key that has no window, a watermark
 * takes the window's place.
 */
struct th_stream_count {
    struct th_srtp_session *session;
    struct th_key_windows *windows; /* NULL for a stream that is not live */
    uint32_t ssrc;
    enum th_counter counter;
};

struct th_attempt {
    struct th_master *key;
    uint64_t index;
};

/* Set `keys`, and th_key_windows_plan() fills in the rest. */
struct th_attempts {
    struct th_master *keys[TH_KEYS_TRIED]; /* the likeliest first; any may be NULL */
    struct th_attempt list[7 * TH_KEYS_TRIED];
    unsigned count;
    bool steady;            /* the first is the next index under a key that the stream uses */
    enum th_status refusal; /* why an index was left out, or TH_OK */
};

/* `roc` is a rollover counter that the packet names, or NULL. */
void th_key_windows_plan(const struct th_stream_count *count, uint16_t seq, const uint32_t *roc,
                         struct th_attempts *attempts);

/*
 * Gives the indexes from which to search for the rollover counter, once every planned attempt has
 * failed. Returns how many there are.
 */
unsigned th_key_windows_search_from(const struct th_stream_count *count,
                                    const struct th_master *key, uint64_t from[2]);
/* Whether an index that a search found may be opened. If not, `attempts` may get a refusal. */
bool th_key_windows_allow(const struct th_stream_count *count, const struct th_attempt *found,
                          struct th_attempts *attempts);

enum th_status th_key_windows_check(const struct th_stream_count *count,
                                    const struct th_attempt *attempt);
/* Records an index that authenticated under a key of `ring`, unless it is a replay. */
enum th_status th_key_windows_commit(const struct th_stream_count *count,
                                     const struct th_keyring *ring,
                                     const struct th_attempt *attempt);

/* One above the highest index under this key, or 0. */
uint64_t th_key_windows_next(const struct th_stream_count *count, const struct th_key_id *key);
/* Counts every index below `next` as seen, if the key has a window. */
void th_key_windows_skip_to(struct th_key_windows *windows, const struct th_key_id *key,
                            uint64_t next);
/* Leaves watermarks for a stream that ends. `current` may be NULL. False if there is no room. */
bool th_key_windows_save(const struct th_stream_count *count, const struct th_master *current);

static inline struct th_watermark_name th_watermark_of(const struct th_key_id *key, uint32_t ssrc,
                                                       enum th_counter counter)
{
    return (struct th_watermark_name){th_key_id_short(key), ssrc, counter};
}
