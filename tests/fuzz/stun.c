/* A STUN message, and each answer that the relay could give to it. */
#include "control/webrtc/ice/stun.h"

#include <stdlib.h>

#include "host.h"

#define PASSWORD "a password of 22 bytes"

static void check_answer(const struct th_stun *request, enum th_stun_outcome outcome,
                         const struct th_address *source)
{
    uint8_t out[TH_STUN_RESPONSE_MAX];
    struct th_stun answer;
    size_t len = th_stun_respond(out, request, outcome, source, PASSWORD, strlen(PASSWORD));
    REQUIRE(th_stun_parse(&answer, out, len) && answer.has_fingerprint);
    REQUIRE(th_stun_authentic(&answer, PASSWORD, strlen(PASSWORD)));
    REQUIRE(memcmp(answer.id, request->id, TH_STUN_ID_LEN) == 0);
    REQUIRE(outcome != TH_STUN_SUCCESS || th_address_equal(&answer.mapped, source));
}

static void check_message(struct bytes bytes)
{
    struct th_stun message;
    if (!th_stun_parse(&message, bytes.data, bytes.len))
        return;
    if (message.username)
        require_within(bytes, message.username, message.username_len);
    REQUIRE(message.unknown_count <= TH_STUN_UNKNOWN_MAX);
    REQUIRE(!th_stun_authentic(&message, "not the password", 16));

    enum th_stun_outcome outcome = message.controlled ? TH_STUN_ROLE_CONFLICT : TH_STUN_SUCCESS;
    struct th_local local = fuzz_local(0, 1500);
    check_answer(&message, message.unknown_count ? TH_STUN_UNKNOWN_ATTRIBUTE : outcome,
                 th_address_is_set(&message.mapped) ? &message.mapped : &local.address[TH_IPV4]);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
    check_message((struct bytes){data, len});
    /* Again with the length right, which any insertion or removal spoils. */
    len -= len % 4;
    if (len >= 20 && th_load16(data + 2) != len - 20) {
        uint8_t *copy = exact_copy((struct bytes){data, len});
        th_store16(copy + 2, (uint16_t)(len - 20));
        check_message((struct bytes){copy, len});
        free(copy);
    }
    return 0;
}
