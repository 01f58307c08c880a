#include "support.h"

#include <stdlib.h>

#include "srtp/batch.h"

#define BUFFER_SIZE 2048
#define SKIPPED 77

const char *driver;
const enum th_suite suites[6] = {CM,     TH_AES_CM_128_HMAC_SHA1_32, GCM, TH_AEAD_AES_256_GCM,
                                 DOUBLE, TH_DOUBLE_AEAD_AES_256_GCM};

struct th_crypto *engine;

static struct owned {
    struct owned *next;
    struct th_packet packet;
    struct th_sender *sender;
    struct th_receiver *receiver;
} * owned;

static struct owned *own(void)
{
    struct owned *item = calloc(1, sizeof(*item));
    if (!item)
        abort();
    item->next = owned;
    return owned = item;
}

int run_on_driver(int argc, char **argv, const char *name, const CU_TestInfo *tests)
{
    const char *reason = NULL;
    driver = argc > 1 ? argv[1] : NULL;
    engine = th_crypto_new(driver, &reason);
    if (!engine) {
        printf("skipped: %s\n", reason);
        return SKIPPED;
    }
    int status = unit_run(name, tests);
    while (owned) {
        struct owned *item = owned;
        owned = item->next;
        th_sender_free(item->sender);
        th_receiver_free(item->receiver);
        free(item->packet.data);
        free(item);
    }
    th_crypto_free(engine);
    return status;
}

struct th_packet *from_bytes(const uint8_t *bytes, size_t len)
{
    struct th_packet *packet = &own()->packet;
    *packet = (struct th_packet){.data = malloc(BUFFER_SIZE), .len = len, .size = BUFFER_SIZE};
    if (!packet->data || len > BUFFER_SIZE)
        abort();
    memset(packet->data, 0x5a, BUFFER_SIZE);
    memcpy(packet->data, bytes, len);
    return packet;
}

struct th_packet *from_hex(const char *hex)
{
    uint8_t bytes[BUFFER_SIZE];
    return from_bytes(bytes, unit_hex(bytes, sizeof(bytes), hex));
}

struct th_packet *copy_of(const struct th_packet *packet)
{
    struct th_packet *copy = from_bytes(packet->data, packet->len);
    copy->flags = packet->flags;
    return copy;
}

struct th_packet *with_header(unsigned csrcs, const char *block)
{
    struct th_packet *packet = from_hex("80600001 decafbad cafebabe");
    packet->data[0] |= csrcs | (*block ? TH_RTP_EXTENSION : 0);
    for (unsigned i = 0; i < csrcs; i++, packet->len += 4)
        th_store32(packet->data + packet->len, i + 1);
    packet->len += unit_hex(packet->data + packet->len, 1024, block);
    memset(packet->data + packet->len, 0xab, 20);
    packet->len += 20;
    return packet;
}

struct th_packet *media(uint32_t ssrc, uint16_t seq)
{
    struct th_packet *packet = with_header(0, "");
    th_rtp_set_id(packet->data, (struct th_rtp_id){.ssrc = ssrc, .seq = seq, .pt = 96});
    return packet;
}

struct th_packet *report(uint32_t ssrc)
{
    struct th_packet *packet =
        from_hex("80c80006 00000000 01020304 05060708 090a0b0c 0d0e0f10 11121314");
    th_store32(packet->data + 4, ssrc);
    return packet;
}

bool same_packet(const struct th_packet *a, const struct th_packet *b)
{
    return a->len == b->len && memcmp(a->data, b->data, a->len) == 0;
}

bool has_bytes(const struct th_packet *packet, size_t offset, const char *hex)
{
    const struct th_packet *wanted = from_hex(hex);
    return offset + wanted->len <= packet->len &&
           memcmp(packet->data + offset, wanted->data, wanted->len) == 0;
}

const uint8_t *key(unsigned number)
{
    static uint8_t keys[64][TH_MASTER_MAX];
    uint64_t seed = 1000 * (uint64_t)number;
    unit_fill(&seed, keys[number], TH_MASTER_MAX);
    return keys[number];
}

struct th_session_config config_of(enum th_suite suite, unsigned key_number)
{
    size_t len = th_suite_master_len(suite);
    return (struct th_session_config){.suite = suite,
                                      .key = key(key_number),
                                      .key_len = len,
                                      .inner_key = th_suite_is_double(suite) ? key(0) : NULL,
                                      .inner_key_len = len,
                                      .crypto_driver = driver};
}

struct th_sender *sender_of(struct th_session_config config)
{
    struct th_sender *sender = own()->sender = th_sender_new(&config, NULL);
    CU_ASSERT_PTR_NOT_NULL_FATAL(sender);
    return sender;
}

struct th_receiver *receiver_of(struct th_session_config config)
{
    struct th_receiver *receiver = own()->receiver = th_receiver_new(&config, NULL);
    CU_ASSERT_PTR_NOT_NULL_FATAL(receiver);
    return receiver;
}

struct th_packet *sealed(struct th_sender *sender, struct th_packet *packet)
{
    CU_ASSERT_EQUAL(th_protect(sender, packet), TH_OK);
    return packet;
}

struct th_packet *sealed_rtcp(struct th_sender *sender, struct th_packet *packet)
{
    CU_ASSERT_EQUAL(th_protect_rtcp(sender, packet), TH_OK);
    return packet;
}

struct th_packet *relayed(struct th_receiver *from, struct th_sender *to,
                          const struct th_packet *wire, struct th_forward changes)
{
    struct th_packet *opened = copy_of(wire);
    struct th_packet *out = from_hex("");
    CU_ASSERT_EQUAL(th_relay_open(from, opened), TH_OK);
    changes.opened = opened;
    changes.out = *out;
    CU_ASSERT_EQUAL(th_relay_seal(to, from, &changes), TH_OK);
    *out = changes.out;
    return out;
}

/* The copy has no byte to spare, so that a sanitizer sees any access past the packet. */
static enum th_status open_copy(enum th_status (*open)(struct th_receiver *, struct th_packet *),
                                struct th_receiver *receiver, const struct th_packet *wire)
{
    struct th_packet copy = *wire;
    copy.data = malloc(wire->len ? wire->len : 1);
    if (!copy.data)
        abort();
    memcpy(copy.data, wire->data, wire->len);
    enum th_status status = open(receiver, &copy);
    free(copy.data);
    return status;
}

enum th_status opening(struct th_receiver *receiver, const struct th_packet *wire)
{
    return open_copy(th_unprotect, receiver, wire);
}

enum th_status opening_rtcp(struct th_receiver *receiver, const struct th_packet *wire)
{
    return open_copy(th_unprotect_rtcp, receiver, wire);
}

struct th_packet *hop_sealed(struct th_session_config config, struct th_packet *packet)
{
    struct th_layer layer;
    struct th_batch batch;
    size_t header_len = 0;
    th_layer_init(&layer, engine, config.suite, config.key);
    th_layer_set_privacy(&layer, config.cryptex, NULL);
    th_batch_init(&batch, engine);
    CU_ASSERT_EQUAL_FATAL(th_rtp_parse(packet->data, packet->len, &header_len), TH_OK);
    CU_ASSERT_EQUAL(th_batch_add_seal(&batch, &layer, packet->data, packet->size, header_len,
                                      packet->data + header_len, packet->len - header_len,
                                      th_rtp_seq(packet->data), &packet->len),
                    TH_OK);
    CU_ASSERT(th_batch_seal(&batch));
    return packet;
}
