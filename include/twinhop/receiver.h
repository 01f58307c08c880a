/* The receiving side of a hop. session.h gives the rules of ownership and threads. */
#ifndef TWINHOP_RECEIVER_H
#define TWINHOP_RECEIVER_H

#include <twinhop/session.h>

#ifdef __cplusplus
extern "C" {
#endif

/*
 * A receiving session. A packet changes nothing in it, and causes no allocation, until that packet
 * has authenticated.
 */
struct th_receiver;

/* On failure returns NULL and points `error`, if that is not NULL, at a static message. */
TH_API struct th_receiver *th_receiver_new(const struct th_session_config *config,
                                           const char **error);
/* Wipes the keys. NULL is allowed. */
TH_API void th_receiver_free(struct th_receiver *receiver);

/*
 * The result has the hop's payload type and SEQ and the sender's marker (RFC 8723 5.3). Header
 * extensions are authenticated by the hop alone. After a failure `data` must not be used.
 */
TH_API enum th_status th_unprotect(struct th_receiver *receiver, struct th_packet *packet);
TH_API enum th_status th_unprotect_rtcp(struct th_receiver *receiver, struct th_packet *packet);
/* Returns how many have the status TH_OK. */
TH_API size_t th_unprotect_burst(struct th_receiver *receiver, struct th_packet *packets,
                                 size_t count);

/*
 * Gives an opened packet its Cryptex profile back, if it had one. Under a double suite an RTX
 * packet needs this, since its header is that of the original as it crossed the wire.
 */
TH_API void th_restore_cryptex_profile(struct th_packet *packet);

/*
 * Gives the rollover counter of a stream's next packet. A receiver finds the counter by itself, so
 * this is needed only when an AES-CM stream is beyond the reach of its search, which then starts
 * from `roc`. The replay window stays. Returns 0, -ENOSPC at the cap on SSRCs, or -EINVAL.
 */
TH_API int th_receiver_set_roc(struct th_receiver *receiver, uint32_t ssrc, enum th_counter counter,
                               uint32_t roc);

/* How far one count of a stream has come under one key. It holds no secret, and may be stored. */
struct th_position {
    uint8_t key_id[16]; /* the start of the SHA-256 of the key */
    uint64_t next;      /* one above the highest index accepted */
};

/*
 * Reads a position, under the key of that count's latest packet. Returns 0, -EINVAL, or -ENOENT if
 * no such packet has passed since the stream last began.
 */
TH_API int th_receiver_get_position(const struct th_receiver *receiver, uint32_t ssrc,
                                    enum th_counter counter, struct th_position *position);
/*
 * Refuses every index below `next` under that key, so that a new session can go on from an earlier
 * one. The key may come later, as by EKT; other keys are not affected. It never steps back, and
 * takes no stream's place. Returns 0, -EINVAL or -ENOMEM.
 */
TH_API int th_receiver_skip_to(struct th_receiver *receiver, uint32_t ssrc, enum th_counter counter,
                               const struct th_position *position);

/*
 * Each of these replaces a key, and accepts the old one for `overlap_ms` more. Under the new key a
 * stream's index may go on or begin again at rollover counter 0. They return 0, -EINVAL, -ENOMEM,
 * -ENOSPC at the cap on SSRCs, or -EEXIST for a key that was replaced before. Giving the current
 * key changes nothing.
 */
TH_API int th_receiver_rekey(struct th_receiver *receiver, const uint8_t *key, size_t len);
TH_API int th_receiver_rekey_inner(struct th_receiver *receiver, const uint8_t *key, size_t len);
TH_API int th_receiver_set_stream_key(struct th_receiver *receiver, uint32_t ssrc,
                                      const uint8_t *inner_key, size_t len);

/*
 * As th_sender_set_mki(). A packet with another MKI fails as TH_AUTH. A replaced key keeps the MKI
 * that it had, so rekey first and then give the new key's.
 */
TH_API int th_receiver_set_mki(struct th_receiver *receiver, const uint8_t *mki, size_t len);

/*
 * Keeps the four latest sets. Returns 0, -EINVAL, -ENOMEM, or -EEXIST if another has its SPI or if
 * its key and salt are those of a set that was replaced before.
 */
TH_API int th_receiver_add_ekt(struct th_receiver *receiver, const struct th_ekt_params *ekt);

/* Frees a stream's place at once, and wipes its own keys. Its old packets stay refused. */
TH_API void th_receiver_forget(struct th_receiver *receiver, uint32_t ssrc);

#ifdef __cplusplus
}
#endif
#endif
