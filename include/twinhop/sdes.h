/*
 * Chooses among a=crypto lines (RFC 4568), including those with an MKI or FEC parameters, which
 * th_sdp_select_crypto() refuses.
 */
#ifndef TWINHOP_SDES_H
#define TWINHOP_SDES_H

#include <twinhop/sdp.h>

#ifdef __cplusplus
extern "C" {
#endif

#define TH_SDES_MKI_MAX 16 /* bytes */

/* The Master Key Identifier that each packet under a key carries (RFC 3711 3.1). */
struct th_sdes_mki {
    uint64_t value;
    uint8_t bytes[TH_SDES_MKI_MAX]; /* the value as on the wire, for th_receiver_set_mki() */
    size_t len;                     /* 0: the key has no MKI */
};

/*
 * Takes the line that th_sdp_select_crypto() takes. If there is none, it takes the first that has
 * one key with an MKI, or that declares how FEC is protected in a section with no FEC format.
 */
TH_API int th_sdes_select(const struct th_sdp_media *media, const struct th_sdp_crypto **crypto,
                          struct th_sdes_mki *mki, struct th_sdp_error *error);

#ifdef __cplusplus
}
#endif
#endif
