/* STUN against the vectors of RFC 5769, and the ICE-lite agent's bookkeeping. */
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <stdio.h>
#include <stdlib.h>

#include "control/webrtc/ice/stun.h"
#include "rtp/bytes.h"
#include "unit.h"

#define PASSWORD "VOkJxbRl1RmTxUk/WvJxBt"
#define ROOM 160

static const char request_hex[] =
    "00010058 2112a442 b7e7a701 bc34d686 fa87dfae 80220010 5354554e 20746573 7420636c 69656e74 "
    "00240004 6e0001ff 80290008 932ff9b1 51263b36 00060009 6576746a 3a683676 59202020 00080014 "
    "9aeaa70c bfd8cb56 781ef2b5 b2d3f249 c1b571a2 80280004 e57a3bcf";
static const char long_term_hex[] =
    "00010060 2112a442 78ad3433 c6ad72c0 29da412e 00060012 e3839ee3 8388e383 aae38383 e382afe3 "
    "82b90000 0015001c 662f2f34 39396b39 35346436 4f4c3334 6f4c3946 53547679 36347341 0014000b "
    "6578616d 706c652e 6f726700 00080014 f6702465 6dd64a3e 02b8e071 2e85c9a2 8ca89666";
static const struct {
    const char *hex;
    const char *address;
} responses[] = {
    {"0101003c 2112a442 b7e7a701 bc34d686 fa87dfae 8022000b 74657374 20766563 746f7220 00200008 "
     "0001a147 e112a643 00080014 2b91f599 fd9e90c3 8c7489f9 2af9ba53 f06be7d7 80280004 c07d4c96",
     "192.0.2.1:32853"},
    {"01010048 2112a442 b7e7a701 bc34d686 fa87dfae 8022000b 74657374 20766563 746f7220 00200014 "
     "0002a147 0113a9fa a5d3f179 bc25f4b5 bed2b9d9 00080014 a382954e 4be67bf1 1784c97c 8292c275 "
     "bfe3ed41 80280004 c8fb0b4c",
     "[2001:db8:1234:5678:11:2233:4455:6677]:32853"},
};

static bool passes(struct th_stun *message, const uint8_t *data, size_t len)
{
    return th_stun_parse(message, data, len) && message->has_fingerprint &&
           th_stun_authentic(message, PASSWORD, strlen(PASSWORD));
}

static void sample_request(void)
{
    uint8_t data[ROOM];
    struct th_stun message = {0};
    CU_ASSERT_FATAL(passes(&message, data, unit_hex(data, ROOM, request_hex)));
    CU_ASSERT(message.type == TH_STUN_BINDING_REQUEST && message.id == data + 8);
    CU_ASSERT(message.username_len == 9 && memcmp(message.username, "evtj:h6vY", 9) == 0);
    CU_ASSERT(message.controlled && !message.use_candidate && message.unknown_count == 0);
    CU_ASSERT_FALSE(th_stun_authentic(&message, PASSWORD, strlen(PASSWORD) - 1));
}

static void sample_long_term_request(void)
{
    static const char credentials[] = "\u30de\u30c8\u30ea\u30c3\u30af\u30b9:example.org:TheMatrIX";
    uint8_t key[EVP_MAX_MD_SIZE];
    unsigned key_len = 0;
    EVP_Digest(credentials, strlen(credentials), key, &key_len, EVP_md5(), NULL);
    uint8_t data[ROOM];
    struct th_stun message;
    CU_ASSERT_FATAL(th_stun_parse(&message, data, unit_hex(data, ROOM, long_term_hex)));
    CU_ASSERT(th_stun_authentic(&message, key, key_len) && !message.has_fingerprint);
    /* ICE has no use for NONCE and REALM. */
    CU_ASSERT(message.unknown_count == 2 && message.unknown[0] == 0x15);
}

/* Ours have no SOFTWARE, so only the address can be the same to the bit. */
static void sample_responses(void)
{
    uint8_t asked[ROOM];
    struct th_stun request;
    CU_ASSERT_FATAL(th_stun_parse(&request, asked, unit_hex(asked, ROOM, request_hex)));
    for (size_t i = 0; i < UNIT_COUNT(responses); i++) {
        uint8_t sample[ROOM];
        uint8_t ours[TH_STUN_RESPONSE_MAX];
        struct th_address address;
        struct th_stun message = {0};
        th_address_parse(&address, responses[i].address);
        CU_ASSERT_FATAL(passes(&message, sample, unit_hex(sample, ROOM, responses[i].hex)));
        CU_ASSERT(th_address_equal(&message.mapped, &address));
        size_t len =
            th_stun_respond(ours, &request, TH_STUN_SUCCESS, &address, PASSWORD, strlen(PASSWORD));
        CU_ASSERT_FATAL(passes(&message, ours, len));
        CU_ASSERT(message.type == TH_STUN_BINDING_SUCCESS && memcmp(ours + 4, asked + 4, 16) == 0);
        CU_ASSERT(memcmp(ours + 20, sample + 36, message.integrity_at - 20) == 0);
    }
}

static void the_longest_response_fits(void)
{
    uint8_t data[ROOM] = {0};
    size_t len = unit_hex(data, ROOM, "00010050 2112a442") + TH_STUN_ID_LEN + 0x50;
    struct th_stun message;
    CU_ASSERT_FATAL(th_stun_parse(&message, data, len));
    CU_ASSERT_EQUAL(message.unknown_count, TH_STUN_UNKNOWN_MAX);
    uint8_t out[TH_STUN_RESPONSE_MAX];
    len = th_stun_respond(out, &message, TH_STUN_UNKNOWN_ATTRIBUTE, &(struct th_address){0},
                          PASSWORD, strlen(PASSWORD));
    CU_ASSERT(len <= sizeof(out) && passes(&message, out, len));
    CU_ASSERT(message.type == TH_STUN_BINDING_ERROR && out[26] == 4 && out[27] == 20);
}

/* Each copy is an allocation of its own, so that a sanitizer sees any read past its end. */
static void no_damaged_request_passes(void)
{
    uint8_t data[ROOM];
    size_t len = unit_hex(data, ROOM, request_hex);
    for (size_t i = 0; i < 9 * len; i++) {
        size_t kept = i < 8 * len ? len : i - 8 * len;
        uint8_t *copy = memcpy(malloc(kept + !kept), data, kept);
        if (kept == len)
            copy[i / 8] ^= 1 << i % 8;
        else if (kept >= 20)
            th_store16(copy + 2, kept - 20);
        struct th_stun message;
        CU_ASSERT_FALSE(passes(&message, copy, kept));
        free(copy);
    }
}

static void what_follows_the_integrity_is_ignored(void)
{
    uint8_t data[ROOM];
    size_t len = unit_hex(data, ROOM, request_hex) - 8;
    len += unit_hex(data + len, ROOM - len, "00250000");
    th_store16(data + 2, len - 20);
    struct th_stun message;
    CU_ASSERT_FATAL(th_stun_parse(&message, data, len));
    CU_ASSERT(th_stun_authentic(&message, PASSWORD, strlen(PASSWORD)) && !message.use_candidate);
}

int main(void)
{
    const CU_TestInfo tests[] = {
        UNIT_TEST(sample_request),
        UNIT_TEST(sample_long_term_request),
        UNIT_TEST(sample_responses),
        UNIT_TEST(the_longest_response_fits),
        UNIT_TEST(no_damaged_request_passes),
        UNIT_TEST(what_follows_the_integrity_is_ignored),
        CU_TEST_INFO_NULL,
    };
    return unit_run("webrtc-stun", tests);
}
