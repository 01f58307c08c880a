#include "call.h"

#include <openssl/evp.h>

#include "rig.h"
#include "rtp/elements.h"

#define ROOM "call"
#define TEXT(...) #__VA_ARGS__

struct member members[CALL_PEERS];

/* clang-format off */
static const struct {
    const char *name;
    const char *address;
    enum th_suite suites[2]; /* single, then double */
    const char *settings;
} roles[CALL_PEERS] = {
    {"a", "192.0.2.10:6000", {TH_AEAD_AES_128_GCM, TH_DOUBLE_AEAD_AES_128_GCM}, TEXT({
        "adaptive": true,
        "overrides": [{"ssrc": 39, "rtx": {"ssrc": 105, "payload_types": {"96": 97}}},
                      {"ssrc": 49, "payload_types": {"96": 100}, "first_seq": 65530,
                       "rtx": {"ssrc": 101, "payload_types": {"100": 101}}}]})},
    {"b", "[2001:db8::11]:6000", {TH_AES_CM_128_HMAC_SHA1_80, TH_DOUBLE_AEAD_AES_256_GCM}, TEXT({
        "cryptex": "on", "max_layer": 0, "extmap_allow_mixed": false,
        "overrides": [{"ssrc": 17, "mid": "video", "max_temporal_layer": 1,
                       "rtx": {"ssrc": 102, "payload_types": {"96": 97}},
                       "fec": {"ssrc": 103, "payload_type": 98, "block": 3}}]})},
    {"c", "192.0.2.12:6000", {TH_AES_CM_128_HMAC_SHA1_32, TH_DOUBLE_AEAD_AES_128_GCM}, TEXT({
        "encrypted_extensions": [1, 20], "ekt": true, "roaming": true, "adaptive": true,
        "overrides": [{"ssrc": 16, "marker": "set"},
                      {"ssrc": 17, "fec": {"ssrc": 104, "payload_type": 98, "block": 20}}]})},
    {"d", "192.0.2.13:6000", {TH_AEAD_AES_256_GCM, TH_DOUBLE_AEAD_AES_128_GCM}, TEXT({
        "relay": true, "learn_ssrcs": 2, "rtcp_port": 6001, "extensions": null,
        "publish": [{"ssrc": 64}, {"ssrc": 65}]})},
};
/* clang-format on */

static unsigned keys_made;

static json_t *streams_of(const struct member *member)
{
    json_t *streams = json_pack(
        "[{si ss} {si ss ss s{si} s{si s{si}} s{si si}} {si ss ss s{si}}]", "ssrc",
        call_ssrc(member, AUDIO), "kind", "audio", "ssrc", call_ssrc(member, VIDEO), "kind",
        "video", "codec", "vp8", "simulcast", "layer", 0, "rtx", "ssrc",
        call_ssrc(member, VIDEO_RTX), "payload_types", "96", CALL_RTX_PT, "fec", "ssrc",
        call_ssrc(member, VIDEO_FEC), "payload_type", CALL_FEC_PT, "ssrc",
        call_ssrc(member, VIDEO_HIGH), "kind", "video", "codec", "vp9", "simulcast", "layer", 1);
    for (size_t i = VIDEO; i <= VIDEO_HIGH && !th_suite_is_double(member->suite); i++)
        json_object_set_new(json_object_get(json_array_get(streams, i), "simulcast"), "merged_ssrc",
                            json_integer(call_ssrc(member, TRACKS) + 1));
    return streams;
}

/* The ids differ by peer, so that headers are rewritten, in both forms. */
static json_t *extensions_of(const struct member *member)
{
    static const char *const ids[CALL_PEERS][4] = {
        {"1", "2", "3", "4"}, {"1", "2", "5", "3"}, {"1", "20", "3", "4"}, {"1", "2", "3", "4"}};
    const char *const *id = ids[member - members];
    return json_pack("{ss ss ss ss ss}", "9", TH_URI_DEPENDENCY, id[0], TH_URI_AUDIO_LEVEL, id[1],
                     TH_URI_FRAME_MARKING, id[2], TH_URI_TWCC, id[3], TH_URI_MID);
}

static void set_key(const struct member *member, const char *name, unsigned number)
{
    uint8_t key[TH_MASTER_MAX];
    unsigned char text[2 * TH_MASTER_MAX];
    hop_key(key, number);
    EVP_EncodeBlock(text, key, (int)th_suite_master_len(member->suite));
    json_object_set_new(member->json, name, json_string((const char *)text));
}

/* Another peer may have learned one of the member's SSRCs while that was free. */
static void remove_learners(const struct member *member)
{
    for (const struct member *other = members; other < members + CALL_PEERS; other++) {
        const struct th_peer_spec *spec = th_registry_peer_spec(rig.registry, ROOM, other->name);
        if (other != member && spec && th_peer_spec_learned_count(spec))
            th_registry_delete_peer(rig.registry, ROOM, other->name, &rig.error);
    }
}

static void put(struct member *member, bool new_rx_key, bool new_tx_key)
{
    /* What is on its way out is sealed under the key that the audit still has. */
    rig_run(0);
    if (new_rx_key)
        set_key(member, "rx_key", member->rx_key = ++keys_made);
    if (new_tx_key)
        set_key(member, "tx_key", member->tx_key = ++keys_made);
    int result =
        th_registry_put_peer(rig.registry, ROOM, member->name, member->json, 0, &rig.error);
    if (result < 0 && strcmp(rig.error.code, "ssrc_in_use") == 0) {
        remove_learners(member);
        result =
            th_registry_put_peer(rig.registry, ROOM, member->name, member->json, 0, &rig.error);
    }
    if (result < 0)
        fuzz_fail(__FILE__, __LINE__, rig.error.message);

    const struct th_peer_spec *spec = th_registry_peer_spec(rig.registry, ROOM, member->name);
    member->ekt = spec->ekt;
    hop_init(&member->tx, member->suite, member->tx_key);
    hop_init(&member->rx_bare, member->suite, member->rx_key);
    member->rx = member->rx_bare;
    th_layer_set_privacy(&member->rx, spec->cryptex, &spec->encrypted_extensions);
    th_layer_set_privacy(&member->tx, spec->cryptex, &spec->encrypted_extensions);
}

/* A room goes to the emptiest worker. This one takes the worker that has the port's queue. */
static void occupy_first_worker(void)
{
    struct member idle = {.suite = TH_AEAD_AES_128_GCM};
    idle.json = json_pack("{ss}", "suite", th_suite_name(idle.suite));
    set_key(&idle, "rx_key", ++keys_made);
    set_key(&idle, "tx_key", ++keys_made);
    REQUIRE(th_registry_put_peer(rig.registry, "other", "idle", idle.json, 0, &rig.error) == 1);
    json_decref(idle.json);
}

void call_open(bool is_double)
{
    keys_made = 0;
    memset(members, 0, sizeof(members));
    if (rig.workers > 1)
        occupy_first_worker();
    for (size_t i = 0; i < CALL_PEERS; i++) {
        struct member *member = &members[i];
        member->name = roles[i].name;
        member->suite = roles[i].suites[is_double];
        REQUIRE(th_address_parse(&member->address, roles[i].address) == 0);
        member->json = json_pack("{ss ss ss si so so}", "address", roles[i].address, "suite",
                                 th_suite_name(member->suite), "subscribe", "all", "rtcp_ssrc",
                                 call_ssrc(member, RTCP_ONLY), "publish", streams_of(member),
                                 "extensions", extensions_of(member));
        REQUIRE(json_object_update_new(member->json, json_loads(roles[i].settings, 0, NULL)) == 0);
        put(member, true, true);
    }
}

void call_close(void)
{
    for (size_t i = 0; i < CALL_PEERS; i++)
        json_decref(members[i].json);
}

struct member *call_member_at(const struct th_address *address)
{
    for (size_t i = 0; i < CALL_PEERS; i++) {
        if (th_address_same_ip(address, &members[i].address))
            return &members[i];
    }
    return NULL;
}

/* Sets a member of the peer's object, or takes it away if it is there. */
static void toggle(struct member *member, const char *key, json_t *value)
{
    if (json_object_del(member->json, key) != 0)
        json_object_set(member->json, key, value);
    json_decref(value);
    if (th_registry_peer_spec(rig.registry, ROOM, member->name))
        put(member, false, false);
}

static void change_subscription(const struct member *member, uint8_t change, uint32_t ssrc)
{
    json_t *json = NULL;
    if (change % 8)
        json = json_pack("{sb si si ss}", "paused", change & 1, "max_layer", change >> 1 & 1,
                         "max_temporal_layer", change & 4 ? 0 : 7, "marker",
                         change & 8 ? "clear" : "keep");
    th_registry_put_subscription(rig.registry, ROOM, member->name, ssrc, json, &rig.error);
    json_decref(json);
}

static void change_last_n(unsigned last_n)
{
    json_t *json = json_pack("{si}", "last_n", last_n);
    th_registry_put_room(rig.registry, ROOM, json, &rig.error);
    json_decref(json);
}

static void check_captured(void *context, const struct th_notice *notice)
{
    (void)context;
    REQUIRE(!notice || notice->len > TH_ETHER_LEN + TH_IPV4_LEN + TH_UDP_LEN);
}

void call_change(struct member *member, uint8_t change, uint8_t argument)
{
    bool gone = !th_registry_peer_spec(rig.registry, ROOM, member->name);
    switch (change % 16) {
    case 0:
        put(member, gone || argument & 1, gone || argument & 2);
        break;
    case 1:
        th_registry_delete_peer(rig.registry, ROOM, member->name, &rig.error);
        break;
    case 2:
        change_last_n(argument % 3);
        break;
    case 3:
        rig_restart();
        break;
    case 4:
        toggle(member, "extensions", extensions_of(member));
        break;
    case 5:
        toggle(member, "publish", streams_of(member));
        break;
    case 6:
        toggle(member, "cryptex", json_string(argument & 1 ? "required" : "on"));
        break;
    case 7:
        toggle(member, "ekt", json_true());
        break;
    case 8:
        toggle(member, "address", json_string(roles[member - members].address));
        break;
    case 9:
        th_registry_capture(rig.registry, ROOM, member->name, argument & 1 ? check_captured : NULL,
                            NULL, &rig.error);
        break;
    case 12:
        /* Another relay cannot be adaptive. */
        if (!json_object_get(member->json, "relay"))
            toggle(member, "adaptive", json_true());
        break;
    case 13:
        toggle(member, "learn_ssrcs", json_integer(1 + argument % 3));
        break;
    case 14:
        toggle(member, "feedback", json_pack("[s]", argument & 1 ? "fir" : "nack"));
        break;
    default:
        change_subscription(member, change >> 4, argument);
    }
}
