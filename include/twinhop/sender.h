/* The sending side of a hop. session.h gives the rules of ownership and threads. */
#ifndef TWINHOP_SENDER_H
#define TWINHOP_SENDER_H

#include <twinhop/session.h>

#ifdef __cplusplus
extern "C" {
#endif

/*
 * A sending session. It never seals two packets under one index, even after their stream has ended.
 */
struct th_sender;

/* On failure returns NULL and points `error`, if that is not NULL, at a static message. */
TH_API struct th_sender *th_sender_new(const struct th_session_config *config, const char **error);
/* Wipes the keys. NULL is allowed. */
TH_API void th_sender_free(struct th_sender *sender);

/* A packet that is refused stays as it was, and uses no index. */
TH_API enum th_status th_protect(struct th_sender *sender, struct th_packet *packet);
TH_API enum th_status th_protect_rtcp(struct th_sender *sender, struct th_packet *packet);
/* Returns how many have the status TH_OK. */
TH_API size_t th_protect_burst(struct th_sender *sender, struct th_packet *packets, size_t count);

/*
 * Gives up every index below `index`: the stream's next packet takes the lowest one from there on
 * that ends in its SEQ. Use it to go on from an earlier session with the same key.
 * Returns 0, -ERANGE for a step back, -ENOSPC at the cap on SSRCs, or -EINVAL.
 */
TH_API int th_sender_skip_to(struct th_sender *sender, uint32_t ssrc, enum th_counter counter,
                             uint64_t index);
/* Calls th_sender_skip_to() with the first index that has this rollover counter. */
TH_API int th_sender_set_roc(struct th_sender *sender, uint32_t ssrc, enum th_counter counter,
                             uint32_t roc);

/* Frees a stream's place at once. If the SSRC comes back, its indexes go on. */
TH_API void th_sender_forget(struct th_sender *sender, uint32_t ssrc);

/*
 * Changes the hop key. Its indexes go on, or with `restart` begin again at rollover counter 0.
 * Returns 0, -EINVAL, -ENOMEM, or -EEXIST for a key that this session has had before. Giving the
 * current key changes nothing.
 */
TH_API int th_sender_rekey(struct th_sender *sender, const uint8_t *key, size_t len, bool restart);

/*
 * Gives the hop key, and those after it, an MKI of up to 16 bytes (RFC 3711 3.1); length 0 removes
 * it. Every SRTP and SRTCP packet carries it. Returns 0, or -EINVAL, as it does under EKT.
 */
TH_API int th_sender_set_mki(struct th_sender *sender, const uint8_t *mki, size_t len);

/*
 * Changes the inner key; its indexes go on. Under EKT, `key` may be NULL to draw one, `ekt` may
 * bring new parameters, and the old key seals for 250 ms more while the new one is announced.
 * Returns as th_sender_rekey(), or -ERANGE if the epoch cannot rise.
 */
TH_API int th_sender_rekey_inner(struct th_sender *sender, const uint8_t *key, size_t len,
                                 const struct th_ekt_params *ekt);

#ifdef __cplusplus
}
#endif
#endif
