/* A participant's key file. */
#pragma once

#include <twinhop/session.h>

#include "srtp/keyring.h"

struct th_file_key {
    uint8_t bytes[2 * TH_MASTER_MAX]; /* a whole double key fits, to explain that mistake */
    size_t len;                       /* 0 if the file has none */
};

static inline struct th_key_id th_file_key_id(const struct th_file_key *key)
{
    return th_key_id(key->bytes, key->len);
}

/*
 * Derives a participant's RTCP identity: bytes 0 to 3 are the SSRC of its own reports, and bytes 8
 * to 15 its CNAME. They follow from the key, so every run has the same, and keygen can tell the
 * relay.
 */
static inline struct th_key_id th_rtcp_identity(struct th_key_id send_key)
{
    return th_key_id(send_key.bytes, sizeof(send_key.bytes));
}

struct th_keyfile {
    enum th_suite suite;
    struct th_file_key send;
    struct th_file_key receive;
    struct th_file_key inner;
    struct th_file_key ekt;
    struct th_file_key ekt_salt;
    uint32_t ekt_spi;
    size_t stream_count;
    struct {
        uint32_t ssrc;
        struct th_file_key key;
    } streams[TH_STREAMS_DEFAULT];
};

static inline struct th_ekt_params th_keyfile_ekt_params(const struct th_keyfile *keys,
                                                         uint16_t epoch)
{
    return (struct th_ekt_params){.key = keys->ekt.bytes,
                                  .key_len = keys->ekt.len,
                                  .salt = keys->ekt_salt.bytes,
                                  .spi = (uint16_t)keys->ekt_spi,
                                  .epoch = epoch};
}

/*
 * Reads a key file of up to 256 KiB. `name` is what messages call it. On failure it prints what is
 * wrong, without showing any value, and returns NULL.
 */
struct th_keyfile *th_keyfile_read(int fd, const char *name);
/* The key of `inner_key.SSRC`, or NULL. */
const struct th_file_key *th_keyfile_stream_key(const struct th_keyfile *keys, uint32_t ssrc);
void th_keyfile_free(struct th_keyfile *keys);
