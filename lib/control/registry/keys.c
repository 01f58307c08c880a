#include "control/registry/keys.h"

#include <openssl/crypto.h>

const char *const th_key_fields[TH_DIRECTIONS] = {"rx_key", "tx_key"};

bool th_same_keys(const struct th_peer_spec *a, const struct th_peer_spec *b)
{
    size_t len = th_suite_master_len(a->suite);
    return a->suite == b->suite && (CRYPTO_memcmp(a->rx_key, b->rx_key, len) |
                                    CRYPTO_memcmp(a->tx_key, b->tx_key, len)) == 0;
}

void th_spec_fingerprints(const struct th_state *state, const struct th_peer_spec *spec,
                          uint64_t fingerprints[TH_DIRECTIONS])
{
    size_t len = th_suite_master_len(spec->suite);
    fingerprints[TH_RX] = th_state_fingerprint(state, spec->rx_key, len);
    fingerprints[TH_TX] = th_state_fingerprint(state, spec->tx_key, len);
}

static bool owns(const struct th_named_peer *peer, enum th_direction direction,
                 uint64_t fingerprint)
{
    const struct th_key_marks *marks = peer ? peer->entry->marks[direction] : NULL;
    return marks && th_key_marks_fingerprint(marks) == fingerprint;
}

static int reused(struct th_error *error, enum th_direction direction, const char *reason)
{
    return th_fail(error, 409, "key_reused", th_key_fields[direction],
                   "%s; a key serves one direction of one peer, once: make new keys with "
                   "`twinhop keygen`",
                   reason);
}

static int check_key(const struct th_state *state, const struct th_named_peer *peer,
                     enum th_suite suite, enum th_direction direction, uint64_t fingerprint,
                     struct th_error *error)
{
    if (owns(peer, direction, fingerprint)) {
        bool same_suite = peer->spec && peer->spec->suite == suite;
        return same_suite ? 0 : reused(error, direction, "has been used under another suite");
    }
    enum th_key_status status = state ? th_state_key_status(state, fingerprint) : TH_KEY_NEW;
    if (status == TH_KEY_NEW)
        return 0;
    if (status == TH_KEY_IN_USE)
        return reused(error, direction, "is in use already");
    if (peer && peer->refusal)
        return th_fail(error, 409, "key_reused", th_key_fields[direction],
                       "is retired, and this peer is refused: %s", th_refusal_text(peer));
    return reused(error, direction, "has been used before");
}

int th_check_keys(const struct th_state *state, const struct th_named_peer *peer,
                  enum th_suite suite, const uint64_t fingerprints[TH_DIRECTIONS],
                  struct th_error *error)
{
    if (fingerprints[TH_RX] == fingerprints[TH_TX])
        return reused(error, TH_TX, "is the same as rx_key");
    int result = check_key(state, peer, suite, TH_RX, fingerprints[TH_RX], error);
    return result ? result : check_key(state, peer, suite, TH_TX, fingerprints[TH_TX], error);
}

int th_reserve_keys(const struct th_named_peer *peer, const struct th_peer_spec *spec,
                    struct th_key_marks *marks[TH_DIRECTIONS], struct th_error *error)
{
    struct th_state *state = peer->room->registry->config.state;
    uint64_t fingerprints[TH_DIRECTIONS];
    th_spec_fingerprints(state, spec, fingerprints);
    int result = th_check_keys(state, peer, spec->suite, fingerprints, error);
    for (unsigned i = 0; !result && i < TH_DIRECTIONS; i++) {
        if (owns(peer, i, fingerprints[i]))
            marks[i] = peer->entry->marks[i];
        else
            result = th_state_reserve_key(state, fingerprints[i], &marks[i], error);
    }
    return result;
}

void th_cancel_keys(const struct th_named_peer *peer,
                    struct th_key_marks *const marks[TH_DIRECTIONS])
{
    for (unsigned i = 0; i < TH_DIRECTIONS; i++)
        if (marks[i] && marks[i] != peer->entry->marks[i])
            th_state_cancel_key(marks[i]);
}
