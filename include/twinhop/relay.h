/*
 * The relay step (RFC 8723 5.2): open the hop layer once, then seal it for each recipient. It needs
 * no inner key. Each recipient must have a sending session and a key of its own.
 */
#ifndef TWINHOP_RELAY_H
#define TWINHOP_RELAY_H

#include <twinhop/receiver.h>
#include <twinhop/sender.h>

#ifdef __cplusplus
extern "C" {
#endif

enum th_change {
    TH_CHANGE_PT = 1 << 0,
    TH_CHANGE_SEQ = 1 << 1,
    TH_CHANGE_MARKER = 1 << 2,
    TH_CHANGE_EXTENSIONS = 1 << 3,
};

/* One packet for one recipient. */
struct th_forward {
    const struct th_packet *opened; /* from th_relay_open(); only read */
    unsigned changes;               /* enum th_change: which of the next members apply */
    uint8_t pt;
    bool marker;
    uint16_t seq;
    const uint8_t *extensions; /* a whole block from its profile on; length 0 removes it */
    size_t extensions_len;
    struct th_packet out; /* the caller sets `data`, `size` and `flags` */
};

/*
 * Opens the hop layer. The packet then holds the clear header, the payload with its OHB, and the
 * EKT field as it came.
 */
TH_API enum th_status th_relay_open(struct th_receiver *from, struct th_packet *packet);
TH_API size_t th_relay_open_burst(struct th_receiver *from, struct th_packet *packets,
                                  size_t count);

/* `from` is the session that opened the packet. A key that it has ever had gives TH_SAME_KEY. */
TH_API enum th_status th_relay_seal(struct th_sender *to, const struct th_receiver *from,
                                    struct th_forward *forward);
/* Each burst call returns how many packets have the status TH_OK. */
TH_API size_t th_relay_seal_burst(struct th_sender *to, const struct th_receiver *from,
                                  struct th_forward *forwards, size_t count);

#ifdef __cplusplus
}
#endif
#endif
