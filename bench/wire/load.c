/*
 * twinhop-load: sends SRTP through a relay at a fixed rate and takes it back, on one thread and one
 * clock. It reads a plan (plan.h) on standard input. It prints "start" and "stop" around the
 * sending, then one line of JSON. wire.py drives it.
 */
#include <err.h>
#include <errno.h>
#include <linux/sock_diag.h>
#include <netinet/in.h>
#include <netinet/udp.h>
#include <stdalign.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <time.h>
#include <unistd.h>

#include "packets.h"

#define RECEIVE_BURST 64
#define SAMPLE_EVERY 101 /* a prime, so that it meets every stream and place in a burst */
#define SOCKET_BUFFER (64 << 20)
/* The most that GRO joins, and a little more to keep the buffers in different cache sets. */
#define MESSAGE_ROOM (65536 + 33 * 64)

struct sample {
    size_t len;
    uint8_t data[TH_LOAD_PACKET_MAX];
};

struct trial {
    struct th_load_plan plan;
    struct th_load_packets packets;
    int out;
    int in;
    uint32_t sent;
    uint32_t received; /* in time, and each once */
    uint32_t late;
    uint32_t sample_count;
    uint64_t *sent_at; /* by number; 0 before it is sent and after it is back */
    uint32_t *delays;  /* ns, in the order of arrival */
    struct sample *samples;
    uint8_t burst[TH_LOAD_BURST_MAX * TH_LOAD_PACKET_MAX];
    struct mmsghdr messages[RECEIVE_BURST];
    struct iovec vectors[RECEIVE_BURST];
    alignas(struct cmsghdr) char controls[RECEIVE_BURST][CMSG_SPACE(sizeof(int))];
    uint8_t buffers[RECEIVE_BURST][MESSAGE_ROOM];
};

static uint64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

static void enlarge(int fd, int forced, int capped)
{
    int size = SOCKET_BUFFER;
    if (setsockopt(fd, SOL_SOCKET, forced, &size, sizeof(size)) != 0)
        setsockopt(fd, SOL_SOCKET, capped, &size, sizeof(size));
}

static int open_socket(const struct th_load_address *address, const char *what)
{
    int fd = socket(address->storage.ss_family, SOCK_DGRAM | SOCK_NONBLOCK, 0);
    if (fd < 0 || bind(fd, (const struct sockaddr *)&address->storage, address->len) != 0)
        err(1, "%s", what);
    enlarge(fd, SO_RCVBUFFORCE, SO_RCVBUF);
    enlarge(fd, SO_SNDBUFFORCE, SO_SNDBUF);
    return fd;
}

static void prepare(struct trial *trial)
{
    const struct th_load_plan *plan = &trial->plan;
    trial->out = open_socket(&plan->send_from, "send_from");
    trial->in = open_socket(&plan->receive_at, "receive_at");
    trial->packets = th_load_seal(plan);
    int segment = (int)trial->packets.len;
    if (plan->gso && setsockopt(trial->out, SOL_UDP, UDP_SEGMENT, &segment, sizeof(segment)) != 0)
        err(1, "UDP segmentation");
    if (plan->gro && setsockopt(trial->in, SOL_UDP, UDP_GRO, &(int){1}, sizeof(int)) != 0)
        err(1, "UDP GRO");
    trial->sent_at = th_load_allocate(plan->packets * sizeof(*trial->sent_at));
    trial->delays = th_load_allocate(plan->packets * sizeof(*trial->delays));
    trial->samples = th_load_allocate((plan->packets / SAMPLE_EVERY + 1) * sizeof(struct sample));
    for (size_t i = 0; i < RECEIVE_BURST; i++) {
        trial->vectors[i] = (struct iovec){trial->buffers[i], MESSAGE_ROOM};
        trial->messages[i].msg_hdr = (struct msghdr){.msg_iov = &trial->vectors[i],
                                                     .msg_iovlen = 1,
                                                     .msg_control = trial->controls[i],
                                                     .msg_controllen = sizeof(trial->controls[i])};
    }
}

static void send_burst(struct trial *trial, uint64_t now)
{
    const struct th_load_plan *plan = &trial->plan;
    struct th_load_address *relay = &th_load_stream_of(plan, trial->sent)->relay;
    /* The kernel may have taken only a part of this burst before. */
    unsigned left = plan->burst - trial->sent % plan->burst;
    unsigned per_message = plan->gso ? left : 1;
    /* Under some hypervisors the kernel's first read of a page costs more than sending it. */
    size_t len = trial->packets.len;
    memcpy(trial->burst, trial->packets.data + trial->sent * len, left * len);
    struct mmsghdr messages[TH_LOAD_BURST_MAX];
    struct iovec vectors[TH_LOAD_BURST_MAX];
    unsigned count = 0;
    for (; count * per_message < left; count++) {
        vectors[count] = (struct iovec){trial->burst + count * len, per_message * len};
        messages[count].msg_hdr = (struct msghdr){.msg_name = &relay->storage,
                                                  .msg_namelen = relay->len,
                                                  .msg_iov = &vectors[count],
                                                  .msg_iovlen = 1};
    }
    int sent = sendmmsg(trial->out, messages, count, 0);
    if (sent < 0 && errno != EAGAIN && errno != ENOBUFS)
        err(1, "sending");
    for (int i = 0; i < sent * (int)per_message; i++)
        trial->sent_at[trial->sent++] = now;
}

static void account(struct trial *trial, const uint8_t *data, size_t len, uint64_t now)
{
    uint32_t number;
    if (len > TH_LOAD_PACKET_MAX || !th_load_number(&trial->plan, data, len, &number) ||
        trial->sent_at[number] == 0)
        return;
    uint64_t delay = now - trial->sent_at[number];
    trial->sent_at[number] = 0;
    if ((double)delay > trial->plan.late_ms * 1e6) {
        trial->late++;
        return;
    }
    if (trial->received % SAMPLE_EVERY == 0) {
        struct sample *sample = &trial->samples[trial->sample_count++];
        sample->len = len;
        memcpy(sample->data, data, len);
    }
    trial->delays[trial->received++] = (uint32_t)delay;
}

static void account_message(struct trial *trial, struct mmsghdr *message, uint64_t now)
{
    const uint8_t *data = message->msg_hdr.msg_iov->iov_base;
    int len = (int)message->msg_len;
    int segment = len;
    /* The length of GRO's segments is the only control data that the socket has asked for. */
    const struct cmsghdr *control = CMSG_FIRSTHDR(&message->msg_hdr);
    if (control)
        memcpy(&segment, CMSG_DATA(control), sizeof(segment));
    for (int at = 0; at < len; at += segment)
        account(trial, data + at, (size_t)MIN(segment, len - at), now);
    message->msg_hdr.msg_controllen = sizeof(trial->controls[0]);
}

/* Returns whether more may be waiting. */
static bool receive_burst(struct trial *trial)
{
    int count = recvmmsg(trial->in, trial->messages, RECEIVE_BURST, 0, NULL);
    if (count < 0 && errno != EAGAIN)
        err(1, "receiving");
    uint64_t now = now_ns();
    for (int i = 0; i < count; i++)
        account_message(trial, &trial->messages[i], now);
    return count == RECEIVE_BURST;
}

static void announce(const char *word)
{
    puts(word);
    fflush(stdout);
}

/* Packets that miss the planned time stay unsent, which shows that the generator was the limit. */
static void run(struct trial *trial)
{
    const struct th_load_plan *plan = &trial->plan;
    double gap_ns = 1e9 / plan->rate;
    announce("start");
    uint64_t start = now_ns();
    uint64_t end = start + (uint64_t)(plan->packets * gap_ns);
    for (uint64_t now = start; now < end && trial->sent < plan->packets; now = now_ns()) {
        if ((double)(now - start) >= trial->sent * gap_ns)
            send_burst(trial, now);
        while (receive_burst(trial) && now_ns() < end)
            continue;
    }
    end = now_ns() + (uint64_t)(plan->late_ms * 1e6);
    while (trial->received + trial->late < trial->sent && now_ns() < end)
        receive_burst(trial);
    announce("stop");
}

static int ascending(const void *left, const void *right)
{
    uint32_t a = *(const uint32_t *)left;
    uint32_t b = *(const uint32_t *)right;
    return (a > b) - (a < b);
}

static double percentile_us(const struct trial *trial, unsigned percent)
{
    uint32_t ns = trial->delays[(uint64_t)trial->received * percent / 100];
    return ns / 1e3;
}

/* Returns whether every sample was right. */
static bool report(struct trial *trial)
{
    uint32_t wrong = 0;
    for (uint32_t i = 0; i < trial->sample_count; i++)
        wrong += !th_load_verify(&trial->plan, trial->samples[i].data, trial->samples[i].len);
    uint32_t memory[SK_MEMINFO_VARS] = {0};
    getsockopt(trial->in, SOL_SOCKET, SO_MEMINFO, memory, &(socklen_t){sizeof(memory)});
    qsort(trial->delays, trial->received, sizeof(*trial->delays), ascending);
    printf("{\"planned\": %u, \"sent\": %u, \"received\": %u, \"late\": %u, \"own_drops\": %u, "
           "\"verified\": %u, \"p50_us\": %.1f, \"p99_us\": %.1f}\n",
           trial->plan.packets, trial->sent, trial->received, trial->late, memory[SK_MEMINFO_DROPS],
           trial->sample_count - wrong, percentile_us(trial, 50), percentile_us(trial, 99));
    if (wrong > 0)
        warnx("%u of %u sampled packets do not open to what was sent", wrong, trial->sample_count);
    return wrong == 0;
}

int main(int argc, char **argv)
{
    if (argc > 1)
        errx(2, "usage: %s < PLAN; bench/wire/wire.py writes the plans", argv[0]);
    static struct trial trial;
    th_load_plan_read(&trial.plan, stdin);
    prepare(&trial);
    run(&trial);
    bool right = report(&trial);
    close(trial.in);
    close(trial.out);
    free(trial.samples);
    free(trial.delays);
    free(trial.sent_at);
    free(trial.packets.data);
    th_load_plan_free(&trial.plan);
    return right ? 0 : 1;
}
