/*
 * Forged datagrams in and after a handshake between the relay's two DTLS roles. The first byte says
 * before which flight they come, and each step is one datagram.
 */
#include "control/webrtc/dtls/dtls.h"

#include <stdlib.h>
#include <string.h>

#include "fuzz.h"

#define TURNS 6 /* four flights, and then one turn for each connected side */
#define FLIGHT_MAX 4096
#define SECOND_US UINT64_C(1000000)

struct side {
    struct th_dtls dtls;
    uint8_t sent[FLIGHT_MAX];
    size_t len;
};

static void keep(struct th_dtls *dtls, const uint8_t *data, size_t len)
{
    struct side *side = (struct side *)dtls;
    if (len > FLIGHT_MAX - side->len)
        return;
    memcpy(side->sent + side->len, data, len);
    side->len += len;
}

static void forge(struct side *side, struct bytes input, uint64_t now_us)
{
    enum th_dtls_state before = side->dtls.state;
    for (struct bytes step; take_step(&input, &step);) {
        uint8_t *copy = exact_copy(step);
        enum th_webrtc_drop outcome = th_dtls_receive(&side->dtls, copy, step.len, now_us);
        free(copy);
        REQUIRE(side->dtls.state == before);
        REQUIRE(before == TH_DTLS_HANDSHAKING || outcome != TH_WEBRTC_ACCEPTED);
    }
}

static void require_same_keys(struct side *client, struct side *server)
{
    struct th_dtls_keys keys[4] = {0};
    REQUIRE(client->dtls.state == TH_DTLS_CONNECTED && server->dtls.state == TH_DTLS_CONNECTED);
    REQUIRE(th_dtls_export(&client->dtls, &keys[0], &keys[1]) != TH_SUITE_NONE);
    REQUIRE(th_dtls_export(&server->dtls, &keys[2], &keys[3]) != TH_SUITE_NONE);
    REQUIRE(memcmp(keys[0].key, keys[3].key, sizeof(keys[0].key)) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
    static struct th_dtls_context shared;
    static struct th_fingerprints expected = {.count = 1};
    if (!shared.context) {
        REQUIRE(th_dtls_context_open(&shared, 1200));
        expected.hash = EVP_sha256();
        memcpy(expected.digests[0], shared.fingerprint, sizeof(shared.fingerprint));
    }
    struct bytes input = {data, len};
    unsigned forged_turn = take8(&input) % TURNS;
    struct side server = {.dtls = {.shared = &shared, .expected = &expected, .send = keep}};
    struct side client = server;
    client.dtls.is_client = true;
    th_dtls_start(&client.dtls);

    bool preempted = false;
    for (unsigned turn = 0; turn < TURNS && !preempted; turn++) {
        struct side *from = turn % 2 ? &server : &client;
        struct side *to = turn % 2 ? &client : &server;
        if (turn == forged_turn)
            forge(to, input, turn * SECOND_US);
        /* Nothing tells a valid ClientHello that comes first from the client's own. */
        preempted = turn == 0 && server.len;
        th_dtls_receive(&to->dtls, from->sent, from->len, (turn + 1) * SECOND_US);
        from->len = 0;
    }
    if (!preempted)
        require_same_keys(&client, &server);
    th_dtls_close(&client.dtls);
    th_dtls_receive(&server.dtls, client.sent, client.len, TURNS * SECOND_US);
    REQUIRE(preempted || server.dtls.state == TH_DTLS_CLOSED);
    th_dtls_close(&server.dtls);
    return 0;
}
