/* GET .../capture: one peer's frames as they cross the wire, still sealed, in pcapng. */
#include "control/api/handlers.h"

#include <stdio.h>
#include <stdlib.h>

#define BUFFER_MAX (8U << 20)

/* pcapng is in the writer's byte order, and its timestamps are microseconds by default. */
#define SECTION_HEADER_BLOCK 0x0a0d0d0a
#define BYTE_ORDER_MAGIC 0x1a2b3c4d
#define INTERFACE_BLOCK 1
#define ENHANCED_PACKET_BLOCK 6
#define LINKTYPE_ETHERNET 1
#define OPTION_FLAGS 2
#define FLAG_INBOUND 1
#define FLAG_OUTBOUND 2

struct capture {
    struct th_registry *registry;
    struct th_api_feed *feed;
    uint64_t epoch; /* turns CLOCK_MONOTONIC into the time of day */
    char room[TH_NAME_MAX + 1];
    char peer[TH_NAME_MAX + 1];
};

/* Packs two 16-bit fields into one word, in the host's byte order. */
static uint32_t halves(uint16_t first, uint16_t second)
{
    const uint16_t fields[] = {first, second};
    uint32_t word;
    memcpy(&word, fields, sizeof(word));
    return word;
}

static void write_header(const struct capture *capture)
{
    uint32_t section[] = {SECTION_HEADER_BLOCK, 28, BYTE_ORDER_MAGIC, halves(1, 0), UINT32_MAX,
                          UINT32_MAX,           28};
    uint32_t interface[] = {INTERFACE_BLOCK, 20, halves(LINKTYPE_ETHERNET, 0), 0, 20};
    const struct iovec parts[] = {{section, sizeof(section)}, {interface, sizeof(interface)}};
    th_api_feed_write(capture->feed, parts, 2);
}

static void write_frame(const struct capture *capture, const struct th_notice *notice)
{
    uint64_t time = capture->epoch + notice->time;
    uint32_t len = (uint32_t)notice->len;
    uint32_t zero = 0;
    uint32_t padding = -len % 4;
    uint32_t head[] = {ENHANCED_PACKET_BLOCK, 0,   0,  (uint32_t)(time >> 32),
                       (uint32_t)time,        len, len};
    uint32_t tail[] = {halves(OPTION_FLAGS, 4), notice->sent ? FLAG_OUTBOUND : FLAG_INBOUND, 0, 0};
    /* The block's length stands at both ends. */
    head[1] = tail[3] = (uint32_t)(sizeof(head) + len + padding + sizeof(tail));
    const struct iovec parts[] = {
        {head, sizeof(head)}, {(void *)notice->data, len}, {&zero, padding}, {tail, sizeof(tail)}};
    th_api_feed_write(capture->feed, parts, 4);
}

static void on_frame(void *context, const struct th_notice *notice)
{
    struct capture *capture = context;
    if (notice) {
        write_frame(capture, notice);
        return;
    }
    th_api_feed_end(capture->feed);
    free(capture);
}

static void stop(void *context)
{
    struct capture *capture = context;
    struct th_error error;
    th_registry_capture(capture->registry, capture->room, capture->peer, NULL, NULL, &error);
    free(capture);
}

static uint64_t microseconds(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

static struct capture *new_capture(const struct th_api *api, struct th_request *request)
{
    const char *room = request->params[TH_PARAM_ROOM];
    const char *peer = request->params[TH_PARAM_PEER];
    struct capture *capture = calloc(1, sizeof(*capture));
    if (!capture)
        return NULL;
    capture->registry = api->config.registry;
    capture->epoch = microseconds(CLOCK_REALTIME) - microseconds(CLOCK_MONOTONIC);
    snprintf(capture->room, sizeof(capture->room), "%s", room);
    snprintf(capture->peer, sizeof(capture->peer), "%s", peer);
    if (th_registry_capture(capture->registry, room, peer, on_frame, capture, &request->error) == 0)
        return capture;
    free(capture);
    return NULL;
}

void th_api_get_capture(void *context, struct th_request *request)
{
    struct th_api *api = context;
    struct capture *capture = new_capture(api, request);
    if (!capture) {
        th_reply_error(request);
        return;
    }
    const struct th_api_feed_config config = {"application/x-pcapng", BUFFER_MAX, &api->feeds, stop,
                                              capture};
    capture->feed = th_api_feed_start(request, &config);
    if (capture->feed)
        write_header(capture);
    else
        stop(capture);
}
