/*
 * All that sending a packet to one peer touches. The outbounds of a room lie side by side, with its
 * transmit keys behind them, so that a fan-out reads a few pages and none of the peers themselves.
 */
#pragma once

#include "datapath/tables/adaptation.h"
#include "datapath/tables/send_log.h"
#include "srtp/layer.h"

struct th_extmap;

enum th_tx_flags {
    TH_TX_NO_ADDRESS = 1 << 0,
    TH_TX_NO_MAC = 1 << 1,
    TH_TX_CAPTURE = 1 << 2,
    TH_TX_EKT = 1 << 3,
};

struct th_outbound {
    alignas(64) th_stat packets;
    th_stat bytes;
    /* These three are copies of the peer's. */
    const struct th_extmap *extmap;
    struct th_send_log *send_log;
    struct th_adaptation *adaptation;
    struct th_layer *layer;
    uint8_t salt[TH_GCM_SALT_LEN]; /* a copy of the layer's, as is `form` */
    uint16_t twcc_next;
    uint8_t flags;
    uint8_t form;

    struct th_path path;
    struct th_peer *peer; /* NULL in an unused place */
    struct th_lane_key lane_key;
};

_Static_assert(sizeof(struct th_outbound) == 256, "an outbound is four cache lines");
