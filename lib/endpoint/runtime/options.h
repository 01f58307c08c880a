/* The settings of an endpoint. Each member stands for the command-line option of its name. */
#pragma once

#include <twinhop/session.h>

#include "endpoint/runtime/udp.h"

#define TH_OPTION_STREAMS_MAX 256
#define TH_OPTION_ADDRESSES_MAX 16
#define TH_NO_PT 0xff

/* What the options say about one media SSRC, whichever way it flows. */
struct th_stream_options {
    uint32_t ssrc;
    uint32_t clock_rate;
    uint32_t roc[2]; /* by enum th_counter */
    union th_udp_address to;
    bool rtx;
    uint32_t rtx_ssrc;
    uint8_t rtx_pt[128]; /* by the original's payload type; or TH_NO_PT */
    uint32_t fec_block;  /* 0 without FEC */
    uint32_t fec_ssrc;
    uint32_t fec_pt;
};

struct th_address_list {
    size_t count;
    union th_udp_address items[TH_OPTION_ADDRESSES_MAX];
};

struct th_endpoint_options {
    const char *keys;
    const char *state;
    const char *crypto;
    union th_udp_address relay;
    union th_udp_address bind;
    struct th_address_list from;
    struct th_address_list rtcp_to;
    enum th_cryptex cryptex;
    uint8_t encrypted_ids[255];
    size_t encrypted_id_count;
    bool nack;
    bool original_header;
    bool delivers; /* --to was given */
    uint32_t mtu;
    uint64_t duration_us;
    struct th_stream_options others; /* for every SSRC that no option names */
    size_t stream_count;
    struct th_stream_options streams[TH_OPTION_STREAMS_MAX];
};

/* The options of the media stream that has this SSRC as its own, or for its RTX or FEC. */
const struct th_stream_options *th_stream_options(const struct th_endpoint_options *options,
                                                  uint32_t ssrc);

/* How many media, RTX and FEC streams the options give this SSRC to. */
unsigned th_options_count_uses(const struct th_endpoint_options *options, uint32_t ssrc);
