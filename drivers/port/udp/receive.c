#include "port/udp/receive.h"

#include "net/headers.h"

/* A read overwrites the lengths of the name and of the control data. */
static void reset_message(struct th_udp_input *input, unsigned i)
{
    input->data[i] = (struct iovec){input->buffers[i], sizeof(input->buffers[i])};
    input->messages[i].msg_hdr = (struct msghdr){.msg_name = &input->names[i],
                                                 .msg_namelen = sizeof(input->names[i]),
                                                 .msg_iov = &input->data[i],
                                                 .msg_iovlen = 1,
                                                 .msg_control = input->controls[i],
                                                 .msg_controllen = sizeof(input->controls[i])};
}

void th_udp_input_init(struct th_udp_input *input)
{
    input->count = input->next = 0;
    input->offset = 0;
    for (unsigned i = 0; i < TH_UDP_MESSAGES; i++)
        reset_message(input, i);
}

void th_udp_input_read(struct th_udp_input *input, int fd)
{
    /* MSG_TRUNC reports the whole length of a message that did not fit. */
    int count = recvmmsg(fd, input->messages, TH_UDP_MESSAGES, MSG_TRUNC, NULL);
    input->count = count < 0 ? 0 : (unsigned)count;
    input->next = 0;
}

/* The length of each datagram of a message but the last, which may be shorter. */
static size_t segment_len(const struct mmsghdr *message)
{
    const struct cmsghdr *control = CMSG_FIRSTHDR(&message->msg_hdr);
    int len = 0;
    if (control && control->cmsg_level == SOL_UDP && control->cmsg_type == UDP_GRO)
        memcpy(&len, CMSG_DATA(control), sizeof(len));
    return len > 0 ? (size_t)len : message->msg_len;
}

/* Returns where the payload goes. */
static uint8_t *write_headers(uint8_t *frame, const struct th_local *local,
                              const union th_sockaddr *name, size_t len)
{
    struct th_address from = th_sockaddr_read(&name->any);
    enum th_family family = th_address_family(&from);
    struct th_ip_header header = {.from = &from,
                                  .to = &local->address[family],
                                  .protocol = TH_IP_UDP,
                                  .hop_limit = TH_HOP_LIMIT,
                                  .payload_len = TH_UDP_LEN + len};
    uint8_t *udp =
        th_ip_write(th_ether_write(frame, local, local->mac, th_ether_type_of(family)), &header);
    th_store32(udp, (uint32_t)from.port << 16 | header.to->port);
    th_store32(udp + 4, (uint32_t)header.payload_len << 16);
    return udp + TH_UDP_LEN;
}

void th_udp_input_take(struct th_udp_input *input, const struct th_local *local,
                       struct rte_mbuf *mbuf)
{
    const struct mmsghdr *message = &input->messages[input->next];
    size_t len = RTE_MIN(segment_len(message), message->msg_len - input->offset);
    uint8_t *frame = rte_pktmbuf_mtod(mbuf, uint8_t *);
    uint8_t *payload = write_headers(frame, local, &input->names[input->next], len);
    mbuf->data_len = (uint16_t)(payload - frame);
    mbuf->pkt_len = (uint32_t)(mbuf->data_len + len);
    mbuf->ol_flags = RTE_MBUF_F_RX_IP_CKSUM_GOOD;
    /* A datagram that does not fit leaves data_len short, so the worker counts it as oversize. */
    if (mbuf->pkt_len <= TH_MBUF_ROOM && input->offset + len <= TH_UDP_MESSAGE_ROOM) {
        memcpy(payload, input->buffers[input->next] + input->offset, len);
        mbuf->data_len = (uint16_t)mbuf->pkt_len;
    }

    input->offset += len;
    if (input->offset == message->msg_len) {
        reset_message(input, input->next++);
        input->offset = 0;
    }
}
