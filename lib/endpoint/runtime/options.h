/* The settings of an endpoint. Each member stands for the command-line option of its name. */
#pragma once

#include <twinhop/session.h>

#include "endpoint/runtime/udp.h"
#include "video/reader.h"

#define TH_OPTION_STREAMS_MAX 256
#define TH_OPTION_ADDRESSES_MAX 16
#define TH_OPTION_LAYERS_MAX 8 /* as at the relay */
#define TH_NO_PT 0xff

/* One --layers. */
struct th_group_options {
    uint32_t ssrc; /* of the merged stream */
    size_t count;
    uint32_t layers[TH_OPTION_LAYERS_MAX];
};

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
    const struct th_group_options *group; /* NULL unless it is a layer */
    uint8_t layer;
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
    bool extension_named[256]; /* by id */
    uint8_t transport_id;      /* this and the next two ids are 0 unless --extensions names them */
    uint8_t frame_marking_id;
    uint8_t dependency_id;
    uint8_t codecs[128]; /* enum th_codec, by payload type */
    bool nack;
    bool original_header;
    bool delivers; /* --to was given */
    uint32_t mtu;
    uint64_t duration_us;
    struct th_stream_options others; /* for every SSRC that no option names */
    size_t stream_count;
    struct th_stream_options streams[TH_OPTION_STREAMS_MAX];
    size_t group_count;
    struct th_group_options groups[TH_OPTION_STREAMS_MAX];
};

/* The options of the media stream that has this SSRC as its own, or for its RTX or FEC. */
const struct th_stream_options *th_stream_options(const struct th_endpoint_options *options,
                                                  uint32_t ssrc);

/* The group whose merged stream has this SSRC, or NULL. */
const struct th_group_options *th_group_options(const struct th_endpoint_options *options,
                                                uint32_t ssrc);

/* Whether the endpoint asks for the lost packets of this received stream, and for keyframes. */
static inline bool th_options_request(const struct th_endpoint_options *options,
                                      const struct th_stream_options *stream)
{
    return options->nack || stream->rtx || stream->group;
}

static inline struct th_frame_sources
th_options_frame_sources(const struct th_endpoint_options *options, uint8_t pt)
{
    return (struct th_frame_sources){.dependency_id = options->dependency_id,
                                     .frame_marking_id = options->frame_marking_id,
                                     .codec = options->codecs[pt]};
}

/* How many media, RTX and FEC streams the options give this SSRC to. */
unsigned th_options_count_uses(const struct th_endpoint_options *options, uint32_t ssrc);
