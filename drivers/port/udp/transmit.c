#include "port/udp/transmit.h"

#include <errno.h>
#include <netinet/udp.h>
#include <stdalign.h>

#include "net/socket.h"

/* The kernel builds a message as one IP packet before it cuts it up. */
#define MESSAGE_LEN_MAX (UINT16_MAX - TH_IPV6_LEN - TH_UDP_LEN)

struct datagram {
    struct rte_mbuf *mbuf; /* NULL once it is in a message */
    struct iovec payload;
    struct th_address to;
};

/* The messages of a burst. `payloads` and `mbufs` are in the order of sending. */
struct output {
    unsigned message_count;
    unsigned datagram_count;
    struct rte_mbuf **mbufs;
    struct mmsghdr messages[TH_UDP_TX_BURST];
    struct iovec payloads[TH_UDP_TX_BURST];
    union th_sockaddr names[TH_UDP_TX_BURST];
    alignas(struct cmsghdr) char controls[TH_UDP_TX_BURST][CMSG_SPACE(sizeof(uint16_t))];
};

static struct datagram datagram_of(struct rte_mbuf *mbuf)
{
    uint8_t *frame = rte_pktmbuf_mtod(mbuf, uint8_t *);
    enum th_family family = th_load16(frame + 12) == TH_ETHER_TYPE_IPV6 ? TH_IPV6 : TH_IPV4;
    size_t udp_at = TH_ETHER_LEN + (family == TH_IPV4 ? TH_IPV4_LEN : TH_IPV6_LEN);
    struct datagram datagram = {
        .mbuf = mbuf,
        .payload = {frame + udp_at + TH_UDP_LEN, mbuf->data_len - udp_at - TH_UDP_LEN},
        .to = th_address_of(family, frame + udp_at - th_ip_len(family))};
    datagram.to.port = th_load16(frame + udp_at + 2);
    return datagram;
}

static void add_datagram(struct output *output, struct msghdr *message, struct datagram *datagram)
{
    output->payloads[output->datagram_count] = datagram->payload;
    output->mbufs[output->datagram_count++] = datagram->mbuf;
    datagram->mbuf = NULL;
    message->msg_iovlen++;
}

static void set_segment_len(struct msghdr *message, void *space, uint16_t len)
{
    struct cmsghdr *control = memset(space, 0, CMSG_SPACE(sizeof(len)));
    *control = (struct cmsghdr){
        .cmsg_len = CMSG_LEN(sizeof(len)), .cmsg_level = SOL_UDP, .cmsg_type = UDP_SEGMENT};
    memcpy(CMSG_DATA(control), &len, sizeof(len));
    message->msg_control = control;
    message->msg_controllen = CMSG_SPACE(sizeof(len));
}

/*
 * Makes a message of `first` and of the datagrams before `end` that can follow it. The kernel cuts
 * a message into equal lengths, so only its last datagram may be shorter, and none may be empty.
 * The first one that cannot follow ends the message, so that no later one overtakes it.
 */
static void add_message(struct output *output, struct datagram *first, const struct datagram *end)
{
    unsigned index = output->message_count++;
    struct msghdr *message = &output->messages[index].msg_hdr;
    *message = (struct msghdr){.msg_name = &output->names[index],
                               .msg_namelen = th_sockaddr_write(&output->names[index], &first->to),
                               .msg_iov = &output->payloads[output->datagram_count]};
    add_datagram(output, message, first);
    size_t segment_len = first->payload.iov_len;
    for (struct datagram *next = first + 1; next < end; next++) {
        if (!th_address_equal(&next->to, &first->to))
            continue;
        size_t len = next->payload.iov_len;
        if (len == 0 || len > segment_len ||
            message->msg_iovlen * segment_len + len > MESSAGE_LEN_MAX)
            break;
        add_datagram(output, message, next);
        if (len < segment_len)
            break;
    }
    if (message->msg_iovlen > 1)
        set_segment_len(message, output->controls[index], (uint16_t)segment_len);
}

/* Puts a message for each of its datagrams in the place of the message at `index`. */
static void split_message(struct output *output, unsigned index)
{
    struct mmsghdr *at = &output->messages[index];
    struct msghdr whole = at->msg_hdr;
    memmove(at + whole.msg_iovlen, at + 1, (output->message_count - index - 1) * sizeof(*at));
    output->message_count += whole.msg_iovlen - 1;
    for (size_t i = 0; i < whole.msg_iovlen; i++)
        at[i].msg_hdr = (struct msghdr){.msg_name = whole.msg_name,
                                        .msg_namelen = whole.msg_namelen,
                                        .msg_iov = whole.msg_iov + i,
                                        .msg_iovlen = 1};
}

/* Returns how many datagrams were sent or refused, which is all unless the socket is full. */
static unsigned send_messages(struct output *output, int fd, unsigned *errors)
{
    for (unsigned next = 0; next < output->message_count;) {
        const struct msghdr *message = &output->messages[next].msg_hdr;
        int sent = sendmmsg(fd, &output->messages[next], output->message_count - next, 0);
        if (sent > 0) {
            next += (unsigned)sent;
        } else if (errno == EAGAIN || errno == EINTR) {
            return (unsigned)(message->msg_iov - output->payloads);
        } else if (message->msg_iovlen > 1) {
            /*
             * GSO is refused on a path with a smaller MTU, with IPsec, or in older kernels without
             * checksum offload. That depends on the route, so each message is judged by itself.
             */
            split_message(output, next);
        } else {
            /* The error, such as a missing route, concerns only the first message. */
            ++*errors;
            next++;
        }
    }
    return output->datagram_count;
}

unsigned th_udp_transmit(const int sockets[TH_FAMILIES], bool gso, struct rte_mbuf **mbufs,
                         unsigned count, unsigned *errors)
{
    struct datagram datagrams[TH_UDP_TX_BURST];
    for (unsigned i = 0; i < count; i++)
        datagrams[i] = datagram_of(mbufs[i]);

    unsigned placed = 0;
    unsigned done = 0;
    for (enum th_family family = 0; family < TH_FAMILIES && placed < count; family++) {
        struct output output;
        output.message_count = output.datagram_count = 0;
        output.mbufs = mbufs + placed;
        for (struct datagram *first = datagrams; first < datagrams + count; first++)
            if (first->mbuf && th_address_family(&first->to) == family)
                add_message(&output, first, gso ? datagrams + count : first);
        /* What follows an unsent datagram must wait too, since only the front can be taken. */
        if (done == placed)
            done += send_messages(&output, sockets[family], errors);
        placed += output.datagram_count;
    }
    return done;
}
