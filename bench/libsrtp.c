/*
 * The baselines: the same relay step by libsrtp, in memory or between sockets. They skip lookups
 * that a real relay needs: a packet's SSRC is its table index, and no address is looked at.
 */
#include <arpa/inet.h>
#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "cpus.h"
#include "engine.h"
#include "reference.h"
#include "srtp/ohb.h"
#include "traffic.h"

#define BURST 64
#define SOCKET_BUFFER (8 << 20)

struct datagrams {
    unsigned count;
    struct mmsghdr messages[BURST];
    struct iovec vectors[BURST];
    alignas(64) uint8_t bytes[BURST][DATAGRAM_ROOM + SRTP_MAX_TRAILER_LEN];
};

struct libsrtp_state {
    struct workload workload;
    struct traffic *traffic;
    srtp_t *inbound; /* by peer */
    srtp_t *outbound;
    struct datagrams in;
    struct datagrams out;
};

struct baseline {
    struct engine engine;
    struct libsrtp_state *state;
    /* Loopback sockets for the relay and for all the peers together. In memory both are -1. */
    int relay;
    int peers;
    struct sockaddr_in peers_address;
};

static void flush(struct baseline *baseline)
{
    struct datagrams *out = &baseline->state->out;
    for (unsigned i = 0; baseline->relay >= 0 && i < out->count; i++) {
        out->messages[i].msg_hdr.msg_name = &baseline->peers_address;
        out->messages[i].msg_hdr.msg_namelen = sizeof(baseline->peers_address);
    }
    if (baseline->relay >= 0 && out->count &&
        sendmmsg(baseline->relay, out->messages, out->count, 0) != (int)out->count)
        die("sendmmsg on loopback: %s", strerror(errno));
    out->count = 0;
}

static void relay_packet(struct baseline *baseline, uint8_t *packet, int len, struct slice *slice)
{
    struct libsrtp_state *state = baseline->state;
    unsigned size = state->workload.room_size;
    unsigned sender = peer_of(th_rtp_ssrc(packet));
    if (srtp_unprotect(state->inbound[sender], packet, &len))
        die("libsrtp cannot open a publisher's packet");
    /* Every subscriber gets the same new SEQ, so the header and OHB are written only once. */
    uint32_t original = th_fields_load(packet);
    uint32_t sent = original ^ FIRST_SEQ;
    th_fields_store(packet, sent);
    if (th_suite_is_double(state->workload.suite)) {
        len -= (int)th_ohb_read(packet + HEADER_LEN, (size_t)len - HEADER_LEN, &original);
        len += (int)th_ohb_write(packet + len, original, th_ohb_needs(original, sent));
    }
    for (unsigned peer = sender - sender % size; peer < sender - sender % size + size; peer++) {
        if (peer == sender)
            continue;
        struct datagrams *out = &state->out;
        int sealed = len;
        if (srtp_protect(state->outbound[peer], memcpy(out->bytes[out->count], packet, (size_t)len),
                         &sealed))
            die("libsrtp cannot seal a packet");
        out->vectors[out->count].iov_len = (size_t)sealed;
        slice->packets++;
        slice->bytes += (unsigned)sealed;
        if (++out->count == BURST)
            flush(baseline);
    }
}

static void init_messages(struct datagrams *datagrams)
{
    for (unsigned i = 0; i < BURST; i++) {
        datagrams->vectors[i] = (struct iovec){datagrams->bytes[i], DATAGRAM_ROOM};
        datagrams->messages[i].msg_hdr =
            (struct msghdr){.msg_iov = &datagrams->vectors[i], .msg_iovlen = 1};
    }
}

static void run_burst(struct baseline *baseline, struct slice *slice)
{
    struct libsrtp_state *state = baseline->state;
    struct datagrams *in = &state->in;
    unsigned count = workload_fanout(&state->workload) > BURST ? 1 : BURST;
    for (unsigned i = 0; i < count; i++) {
        unsigned peer = 0;
        in->messages[i].msg_len = (unsigned)traffic_next(state->traffic, in->bytes[i], &peer);
        if (baseline->relay >= 0 &&
            send(baseline->peers, in->bytes[i], in->messages[i].msg_len, 0) < 0)
            die("send on loopback: %s", strerror(errno));
    }

    uint64_t start = now_ns();
    if (baseline->relay >= 0 &&
        recvmmsg(baseline->relay, in->messages, count, 0, NULL) != (int)count)
        die("the baseline lost a packet on loopback");
    for (unsigned i = 0; i < count; i++)
        relay_packet(baseline, in->bytes[i], (int)in->messages[i].msg_len, slice);
    flush(baseline);
    slice->ns += now_ns() - start;

    /* What the subscribers do with their packets is not the relay's time. */
    while (baseline->relay >= 0 &&
           recvmmsg(baseline->peers, in->messages, BURST, MSG_DONTWAIT, NULL) > 0)
        continue;
}

static void run(struct engine *engine, uint64_t ns, struct slice *slice)
{
    while (slice->ns < ns)
        run_burst((struct baseline *)engine, slice);
}

static struct engine *in_memory(const struct workload *workload)
{
    struct libsrtp_state *state = allocate(sizeof(*state));
    state->workload = *workload;
    state->workload.workers = 1;
    if (workload_peers(workload) > LIBSRTP_PEERS_MAX)
        state->workload.rooms = LIBSRTP_PEERS_MAX / workload->room_size;
    workload = &state->workload;
    state->traffic = traffic_new(&state->workload, 0);
    state->inbound = allocate(workload_peers(workload) * sizeof(srtp_t));
    state->outbound = allocate(workload_peers(workload) * sizeof(srtp_t));
    for (unsigned peer = 0; peer < workload_peers(workload); peer++) {
        uint32_t ssrcs[] = {ssrc_of(peer, 0), ssrc_of(peer, 1)};
        if (peer % workload->room_size < workload->publishers)
            state->inbound[peer] =
                reference_session(workload, peer, TO_RELAY, ssrcs, workload_tracks(workload));
        state->outbound[peer] = reference_session(workload, peer, FROM_RELAY, NULL, 0);
    }
    init_messages(&state->in);
    init_messages(&state->out);

    struct baseline *baseline = allocate(sizeof(*baseline));
    *baseline = (struct baseline){{.run = run}, state, .relay = -1, .peers = -1};
    while (state->traffic->sent < traffic_streams(state->traffic))
        run_burst(baseline, &(struct slice){0});
    return &baseline->engine;
}

static int loopback_socket(struct sockaddr_in *address)
{
    *address = (struct sockaddr_in){.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t len = sizeof(*address);
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0 || bind(fd, (struct sockaddr *)address, len) != 0 ||
        getsockname(fd, (struct sockaddr *)address, &len) != 0)
        die("no socket on loopback: %s", strerror(errno));
    if (setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &(int){SOCKET_BUFFER}, sizeof(int)) != 0)
        setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &(int){SOCKET_BUFFER}, sizeof(int));
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){.tv_sec = 2}, sizeof(struct timeval));
    return fd;
}

static struct engine *with_sockets(struct engine *base)
{
    struct baseline *baseline = allocate(sizeof(*baseline));
    baseline->engine = (struct engine){.run = run};
    baseline->state = ((struct baseline *)base)->state;
    struct sockaddr_in relay_address;
    baseline->relay = loopback_socket(&relay_address);
    baseline->peers = loopback_socket(&baseline->peers_address);
    if (connect(baseline->peers, (struct sockaddr *)&relay_address, sizeof(relay_address)) != 0)
        die("connect on loopback: %s", strerror(errno));
    return &baseline->engine;
}

unsigned libsrtp_engines_new(struct engine **engines, const struct workload *workload,
                             const char *crypto)
{
    (void)crypto;
    cpus_pin(0);
    engines[0] = in_memory(workload);
    engines[1] = with_sockets(engines[0]);
    return 2;
}
