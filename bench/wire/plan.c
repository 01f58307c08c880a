#include "plan.h"

#include <err.h>
#include <jansson.h>
#include <netdb.h>
#include <openssl/crypto.h>
#include <openssl/rand.h>
#include <stdlib.h>
#include <string.h>

#define PACKETS_MAX 50e6

static void read_address(struct th_load_address *address, json_t *json, const char *what)
{
    const char *ip;
    int port;
    if (json_unpack(json, "[si!]", &ip, &port) != 0 || port < 0 || port > UINT16_MAX)
        errx(2, "%s must be [IP, PORT]", what);
    char service[12];
    snprintf(service, sizeof(service), "%d", port);
    const struct addrinfo hints = {.ai_flags = AI_NUMERICHOST, .ai_socktype = SOCK_DGRAM};
    struct addrinfo *found;
    if (getaddrinfo(ip, service, &hints, &found) != 0)
        errx(2, "%s: %s is no IP address", what, ip);
    memcpy(&address->storage, found->ai_addr, found->ai_addrlen);
    address->len = found->ai_addrlen;
    freeaddrinfo(found);
}

struct keys {
    uint8_t hop[TH_MASTER_MAX];
    uint8_t inner[TH_MASTER_MAX];
};

static struct th_session_config configure(enum th_suite suite, const char *hex, struct keys *keys)
{
    struct th_session_config config = {.suite = suite, .key = keys->hop, .max_streams = 1};
    if (OPENSSL_hexstr2buf_ex(keys->hop, sizeof(keys->hop), &config.key_len, hex, '\0') != 1)
        errx(2, "a key must be up to %d bytes in hex", TH_MASTER_MAX);
    if (th_suite_is_double(suite)) {
        config.inner_key = keys->inner;
        config.inner_key_len = th_suite_master_len(suite);
    }
    return config;
}

static void read_stream(struct th_load_stream *stream, json_t *json, enum th_suite send_suite,
                        enum th_suite receive_suite)
{
    json_error_t error;
    json_int_t ssrc;
    json_t *relay;
    const char *send_key;
    const char *receive_key;
    if (json_unpack_ex(json, &error, JSON_STRICT, "{sI so ss ss}", "ssrc", &ssrc, "relay", &relay,
                       "send_key", &send_key, "receive_key", &receive_key) != 0)
        errx(2, "a stream: %s", error.text);
    if (strcasecmp(send_key, receive_key) == 0)
        errx(2, "a stream has one key for both hops, so the relay need not encrypt again");
    stream->ssrc = (uint32_t)ssrc;
    read_address(&stream->relay, relay, "relay");

    struct keys keys;
    const char *reason = NULL;
    if (RAND_bytes(keys.inner, sizeof(keys.inner)) != 1)
        errx(1, "no random bytes for a key");
    struct th_session_config config = configure(send_suite, send_key, &keys);
    stream->sender = th_sender_new(&config, &reason);
    config = configure(receive_suite, receive_key, &keys);
    stream->receiver = stream->sender ? th_receiver_new(&config, &reason) : NULL;
    explicit_bzero(&keys, sizeof(keys));
    if (!stream->receiver)
        errx(2, "a stream: %s", reason);
}

void th_load_plan_read(struct th_load_plan *plan, FILE *input)
{
    json_error_t error;
    json_t *json = json_loadf(input, 0, &error);
    if (!json)
        errx(2, "the plan is not JSON, at line %d", error.line);
    double seconds;
    int payload;
    int burst;
    int gso = true;
    int gro = false;
    const char *send_suite;
    const char *receive_suite;
    json_t *send_from;
    json_t *receive_at;
    json_t *streams;
    if (json_unpack_ex(json, &error, JSON_STRICT, "{sF sF sF si si ss ss so so so s?b s?b}", "rate",
                       &plan->rate, "seconds", &seconds, "late_ms", &plan->late_ms, "payload",
                       &payload, "burst", &burst, "send_suite", &send_suite, "receive_suite",
                       &receive_suite, "send_from", &send_from, "receive_at", &receive_at,
                       "streams", &streams, "gso", &gso, "gro", &gro) != 0)
        errx(2, "the plan: %s", error.text);
    if (payload < 4 || payload > TH_LOAD_PAYLOAD_MAX || burst < 1 || burst > TH_LOAD_BURST_MAX)
        errx(2, "payload must be 4 to %d, and burst 1 to %d", TH_LOAD_PAYLOAD_MAX,
             TH_LOAD_BURST_MAX);
    double packets = plan->rate * seconds;
    if (plan->rate <= 0 || packets < burst || packets > PACKETS_MAX)
        errx(2, "rate times seconds must be between one burst and %.0f packets", PACKETS_MAX);
    if (plan->late_ms <= 0 || plan->late_ms > 1000 || json_array_size(streams) == 0)
        errx(2, "late_ms must be above 0 and up to 1000, and streams must list one or more");

    plan->payload = (unsigned)payload;
    plan->burst = (unsigned)burst;
    plan->gso = gso;
    plan->gro = gro;
    plan->packets = (uint32_t)packets / plan->burst * plan->burst;
    read_address(&plan->send_from, send_from, "send_from");
    read_address(&plan->receive_at, receive_at, "receive_at");
    plan->stream_count = json_array_size(streams);
    plan->streams = calloc(plan->stream_count, sizeof(*plan->streams));
    if (!plan->streams)
        err(1, "streams");
    for (size_t i = 0; i < plan->stream_count; i++)
        read_stream(&plan->streams[i], json_array_get(streams, i), th_suite_from_name(send_suite),
                    th_suite_from_name(receive_suite));
    json_decref(json);
}

void th_load_plan_free(struct th_load_plan *plan)
{
    for (size_t i = 0; i < plan->stream_count; i++) {
        th_sender_free(plan->streams[i].sender);
        th_receiver_free(plan->streams[i].receiver);
    }
    free(plan->streams);
}
