/*
 * libtwinhop behind authentication. Each step is sealed with valid keys around any header, OHB and
 * EKT field, then given to a receiver, and to a relay with a second receiver behind it.
 */
#include <stdlib.h>
#include <twinhop/relay.h>

#include "hop.h"
#include "srtp/ekt.h"

enum key {
    FIRST_HOP = 1,
    SECOND_HOP,
    EKT_KEY,
    INNER, /* and the three after it */
};

/* The bits of the input's second byte. The low four are the Cryptex modes of the two hops. */
enum {
    HIDES_FIRST = 0x10,
    HIDES_SECOND = 0x20,
    WITH_EKT = 0x40,
    PORTABLE = 0x80,
};

/* The bits of a step's first byte. The low two choose the inner key. */
enum {
    AS_RTCP = 0x04,
    UNSEALED = 0x08,
    AS_REPAIR = 0x10,
    FULL_EKT = 0x20,
    RAW_EKT = 0x40,
    NO_PRIVACY = 0x80,
};

#define ACCEPTED_MAX 256

/* An index that the near receiver has passed. */
struct accepted {
    uint32_t ssrc;
    unsigned key; /* 0 for SRTCP */
    uint64_t index;
};

struct chain {
    enum th_suite suite;
    uint8_t flags;
    size_t mki_len; /* of the first hop */
    size_t accepted_count;
    struct accepted accepted[ACCEPTED_MAX];
    struct th_layer outer;
    struct th_layer bare; /* `outer` without header privacy */
    struct th_ekt_set ekt;
    struct th_receiver *near;
    struct th_receiver *relay_in;
    struct th_sender *relay_out;
    struct th_receiver *far;
};

static const uint8_t hidden_ids[] = {1, 3, 20};

static struct th_session_config hop_config(const struct chain *chain, enum key hop, uint8_t *key)
{
    bool first = hop == FIRST_HOP;
    hop_key(key, hop);
    return (struct th_session_config){
        .suite = chain->suite,
        .key = key,
        .key_len = th_suite_master_len(chain->suite),
        .cryptex = (chain->flags >> (first ? 0 : 2) & 3) % 3,
        .encrypted_ids = hidden_ids,
        .encrypted_id_count =
            chain->flags & (first ? HIDES_FIRST : HIDES_SECOND) ? sizeof(hidden_ids) : 0,
        .ekt = chain->flags & WITH_EKT,
        .max_streams = 3,
        .crypto_driver = chain->flags & PORTABLE ? "openssl" : NULL,
    };
}

static struct th_receiver *new_endpoint(struct th_session_config config,
                                        const struct th_ekt_params *ekt)
{
    uint8_t inner[TH_MASTER_MAX];
    hop_key(inner, INNER);
    if (th_suite_is_double(config.suite)) {
        config.inner_key = inner;
        config.inner_key_len = config.key_len;
        config.ekt_params = config.ekt ? ekt : NULL;
    }
    return th_receiver_new(&config, NULL);
}

static void open_chain(struct chain *chain)
{
    uint8_t keys[3][TH_MASTER_MAX];
    struct th_session_config first = hop_config(chain, FIRST_HOP, keys[0]);
    struct th_session_config second = hop_config(chain, SECOND_HOP, keys[1]);
    hop_key(keys[2], EKT_KEY);
    /* The keys differ only at their start, so this is the salt of every inner key. */
    struct th_ekt_params ekt = {keys[2], 16, keys[2] + first.key_len - TH_EKT_SALT_LEN, .spi = 1};
    REQUIRE(th_ekt_set_init(&chain->ekt, &ekt, true) == 0);

    struct th_id_set ids = {0};
    for (size_t i = 0; i < first.encrypted_id_count; i++)
        th_id_set_add(&ids, hidden_ids[i]);
    hop_init(&chain->bare, chain->suite, FIRST_HOP);
    chain->outer = chain->bare;
    th_layer_set_privacy(&chain->outer, first.cryptex, &ids);

    chain->near = new_endpoint(first, &ekt);
    chain->far = new_endpoint(second, &ekt);
    chain->relay_in = th_receiver_new(&first, NULL);
    chain->relay_out = th_sender_new(&second, NULL);
    REQUIRE(chain->near && chain->far && chain->relay_in && chain->relay_out);

    size_t mki_len = first.ekt ? 0 : chain->mki_len;
    th_layer_set_mki(&chain->outer, keys[2], mki_len);
    th_layer_set_mki(&chain->bare, keys[2], mki_len);
    REQUIRE(th_receiver_set_mki(chain->near, keys[2], mki_len) == 0 &&
            th_receiver_set_mki(chain->relay_in, keys[2], mki_len) == 0);
}

static void close_chain(struct chain *chain)
{
    th_ekt_set_clear(&chain->ekt);
    th_receiver_free(chain->near);
    th_receiver_free(chain->far);
    th_receiver_free(chain->relay_in);
    th_sender_free(chain->relay_out);
}

/* RFC 8723 5.1: the inner layer covers the packet without its extension block. */
static void seal_inner(const struct chain *chain, struct packet *packet, size_t header_len,
                       unsigned key, uint64_t index)
{
    size_t csrc_end = th_rtp_csrc_end(packet->data);
    struct packet inner = {0};
    packet_append(&inner, (struct bytes){packet->data, csrc_end});
    packet_append(&inner, (struct bytes){packet->data + header_len, packet->len - header_len});
    inner.data[0] &= ~TH_RTP_EXTENSION;
    struct th_layer layer;
    hop_init(&layer, chain->suite, key);
    REQUIRE(hop_seal(&layer, &inner, index));
    packet->len = header_len;
    packet_append(packet, (struct bytes){inner.data + csrc_end, inner.len - csrc_end});
}

/* A step is: flags, ROC, EKT epoch, the length of the trailer, the trailer, and the packet. */
static void build(const struct chain *chain, struct bytes step, struct packet *packet)
{
    uint8_t flags = take8(&step);
    uint8_t roc = take8(&step);
    uint8_t epoch = take8(&step);
    struct bytes trailer = {.len = take8(&step), .data = step.data};
    trailer.len = trailer.len < step.len ? trailer.len : step.len;
    packet_append(packet, (struct bytes){step.data + trailer.len, step.len - trailer.len});

    size_t header_len = 0;
    if ((flags & (AS_RTCP | UNSEALED)) == AS_RTCP)
        hop_seal_rtcp(&chain->outer, packet, (uint32_t)roc << 8 | epoch);
    if (flags & (AS_RTCP | UNSEALED) ||
        th_rtp_parse(packet->data, packet->len, &header_len) != TH_OK)
        return;
    uint64_t index = (uint64_t)roc << 16 | th_rtp_seq(packet->data);
    bool is_double = th_suite_is_double(chain->suite);
    if (is_double && !(flags & AS_REPAIR)) {
        seal_inner(chain, packet, header_len, INNER + (flags & 3), index);
        packet_append(packet, flags & RAW_EKT ? (struct bytes){(const uint8_t *)"", 1} : trailer);
    }
    hop_seal(flags & NO_PRIVACY ? &chain->bare : &chain->outer, packet, index);
    if (!(chain->flags & WITH_EKT))
        return;

    uint8_t field[128] = {0};
    struct bytes ekt = flags & RAW_EKT ? trailer : (struct bytes){field, 1};
    if (flags & FULL_EKT && is_double) {
        struct th_ekt_message message = {
            .ssrc = th_rtp_ssrc(packet->data), .roc = roc, .epoch = epoch};
        size_t key_len = th_suite_master_len(chain->suite) - TH_EKT_SALT_LEN;
        hop_key(message.master, INNER + (flags & 3));
        REQUIRE(th_ekt_write(&chain->ekt, &message, key_len, field));
        ekt = (struct bytes){field, th_ekt_full_len(key_len)};
    }
    packet_append(packet, ekt);
}

static struct th_packet copy_of(const uint8_t *data, size_t len, unsigned flags)
{
    return (struct th_packet){exact_copy((struct bytes){data, len}), len, len, .flags = flags};
}

static struct bytes payload_of(const struct th_packet *packet)
{
    size_t header_len = 0;
    REQUIRE(th_rtp_parse(packet->data, packet->len, &header_len) == TH_OK);
    return (struct bytes){packet->data + header_len, packet->len - header_len};
}

/* `direct` is what the near receiver made of the same packet. */
static void relay(const struct chain *chain, const struct th_packet *opened,
                  const struct th_packet *direct)
{
    size_t size = opened->len + (opened->data[4] & 1 ? opened->data[5] % 32 : TH_PROTECT_GROWTH);
    struct th_forward forward = {
        .opened = opened,
        .changes = opened->data[7] & 0x0f,
        .pt = 100,
        .marker = true,
        .seq = (uint16_t)(th_rtp_seq(opened->data) + 1000),
        .out = {.data = exact_buffer(size), .size = size, .flags = opened->flags},
    };
    if (th_relay_seal(chain->relay_out, chain->relay_in, &forward) == TH_OK) {
        struct th_packet far = copy_of(forward.out.data, forward.out.len, opened->flags);
        if (th_unprotect(chain->far, &far) == TH_OK && direct->status == TH_OK) {
            struct bytes here = payload_of(direct);
            struct bytes there = payload_of(&far);
            REQUIRE(here.len == there.len && memcmp(here.data, there.data, here.len) == 0);
        }
        free(far.data);
    }
    free(forward.out.data);
}

static void require_first_use(struct chain *chain, struct accepted use)
{
    for (const struct accepted *old = chain->accepted;
         old < chain->accepted + chain->accepted_count; old++)
        REQUIRE(old->ssrc != use.ssrc || old->key != use.key || old->index != use.index);
    if (chain->accepted_count < ACCEPTED_MAX)
        chain->accepted[chain->accepted_count++] = use;
}

/* No index passes twice under one key, even if its stream ends in between, as every fourth does. */
static void check_accepted(struct chain *chain, const struct th_packet *packet, uint8_t flags)
{
    uint32_t ssrc = th_load32(packet->data + (flags & AS_RTCP ? 4 : 8));
    require_first_use(chain,
                      (struct accepted){ssrc, flags & AS_RTCP ? 0 : FIRST_HOP, packet->index});
    if (th_suite_is_double(chain->suite) && !(flags & (AS_RTCP | AS_REPAIR | UNSEALED)))
        require_first_use(chain, (struct accepted){ssrc, INNER + (flags & 3), packet->inner_index});
    if (packet->index % 4 == 3) {
        th_receiver_forget(chain->near, ssrc);
        th_sender_forget(chain->relay_out, ssrc);
    }
}

static void run_step(struct chain *chain, struct bytes step)
{
    struct packet wire = {0};
    build(chain, step, &wire);
    uint8_t flags = take8(&step);
    struct th_packet direct =
        copy_of(wire.data, wire.len, flags & AS_REPAIR ? TH_PACKET_REPAIR : 0);
    struct th_packet opened = copy_of(wire.data, wire.len, direct.flags);
    __auto_type unprotect = flags & AS_RTCP ? th_unprotect_rtcp : th_unprotect;
    if (unprotect(chain->near, &direct) == TH_OK) {
        check_accepted(chain, &direct, flags);
        struct th_packet again = copy_of(wire.data, wire.len, direct.flags);
        REQUIRE(direct.len < wire.len && unprotect(chain->near, &again) != TH_OK);
        free(again.data);
    }
    if (!(flags & AS_RTCP) && th_relay_open(chain->relay_in, &opened) == TH_OK)
        relay(chain, &opened, &direct);
    free(direct.data);
    free(opened.data);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
    static const enum th_suite suites[] = {
        TH_DOUBLE_AEAD_AES_128_GCM, TH_DOUBLE_AEAD_AES_256_GCM, TH_AEAD_AES_128_GCM,
        TH_AEAD_AES_256_GCM,        TH_AES_CM_128_HMAC_SHA1_80, TH_AES_CM_128_HMAC_SHA1_32,
    };
    struct bytes input = {data, len};
    uint8_t choice = take8(&input);
    struct chain chain = {.suite = suites[choice % FUZZ_COUNT(suites)],
                          .mki_len = choice / FUZZ_COUNT(suites) % (TH_MKI_MAX + 1)};
    chain.flags = take8(&input);
    open_chain(&chain);
    for (struct bytes step; take_step(&input, &step);)
        run_step(&chain, step);
    close_chain(&chain);
    return 0;
}
