#include "memif_link.h"

#include <errno.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "engine.h"

#define VERSION 0x0200
#define RING_BITS_MAX 14
#define RING_IS_FROM_CLIENT 1
#define RING_IS_POLLED 1
#define HANDSHAKE_SECONDS 10
#define PAGE_BYTES 4096

enum message_type {
    ACK = 1,
    HELLO,
    INIT,
    ADD_REGION,
    ADD_RING,
    CONNECT,
    CONNECTED,
};

struct __attribute__((packed)) message {
    uint16_t type;
    union __attribute__((packed)) {
        struct __attribute__((packed)) {
            char name[32];
            uint16_t lowest_version;
            uint16_t highest_version;
            uint16_t last_region;
            uint16_t last_rings[2];
            uint8_t ring_bits;
        } hello;
        struct __attribute__((packed)) {
            uint16_t number;
            uint64_t size;
        } region;
        struct __attribute__((packed)) {
            uint16_t flags;
            uint16_t number;
            uint16_t region;
            uint32_t offset;
            uint8_t bits;
        } ring;
        uint8_t bytes[126];
    };
};

int memif_listen(const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof(address.sun_path), "%s", path);
    int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0 || bind(fd, (struct sockaddr *)&address, sizeof(address)) != 0 || listen(fd, 1) != 0)
        die("cannot listen for memif on %s: %s", path, strerror(errno));
    return fd;
}

static bool say(const struct memif_link *link, struct message message)
{
    return send(link->fd, &message, sizeof(message), MSG_NOSIGNAL) == sizeof(message);
}

/* `fd` gets the descriptor that came with the message, if one did. */
static bool hear(const struct memif_link *link, struct message *message, int *fd)
{
    alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
    struct msghdr header = {.msg_iov = &(struct iovec){message, sizeof(*message)},
                            .msg_iovlen = 1,
                            .msg_control = control,
                            .msg_controllen = sizeof(control)};
    if (recvmsg(link->fd, &header, MSG_CMSG_CLOEXEC) != sizeof(*message))
        return false;
    const struct cmsghdr *rights = CMSG_FIRSTHDR(&header);
    if (rights && rights->cmsg_type == SCM_RIGHTS)
        memcpy(fd, CMSG_DATA(rights), sizeof(*fd));
    return true;
}

static bool add_region(struct memif_link *link, const struct message *message, int fd)
{
    unsigned number = message->region.number;
    size_t size = message->region.size;
    uint8_t *base = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (number >= MEMIF_REGIONS || base == MAP_FAILED)
        return false;
    link->regions[number].base = base;
    link->regions[number].size = size;
    /* The pages that the client uses are mapped now, so that no trial waits for a page fault. */
    for (off_t at = 0; (at = lseek(fd, at, SEEK_DATA)) >= 0 && (size_t)at < size; at += PAGE_BYTES)
        (void)*(volatile uint8_t *)(base + at);
    return true;
}

static void *locate(const struct memif_link *link, unsigned region, size_t offset, size_t len)
{
    bool within = region < MEMIF_REGIONS && offset + len <= link->regions[region].size;
    return within && link->regions[region].base ? link->regions[region].base + offset : NULL;
}

static bool add_ring(struct memif_link *link, const struct message *message)
{
    if (message->ring.bits > RING_BITS_MAX)
        return false;
    bool from_client = message->ring.flags & RING_IS_FROM_CLIENT;
    struct memif_ring *ring = from_client ? &link->from_client : &link->to_client;
    size_t slots = (size_t)1 << message->ring.bits;
    ring->mask = (uint16_t)(slots - 1);
    ring->shared = locate(link, message->ring.region, message->ring.offset,
                          sizeof(*ring->shared) + slots * sizeof(struct memif_descriptor));
    if (ring->shared && from_client)
        ring->shared->flags = RING_IS_POLLED;
    return ring->shared != NULL;
}

bool memif_accept(struct memif_link *link, int listener)
{
    *link = (struct memif_link){.fd = accept4(listener, NULL, NULL, SOCK_CLOEXEC)};
    close(listener);
    if (link->fd < 0)
        return false;
    struct timeval limit = {.tv_sec = HANDSHAKE_SECONDS};
    setsockopt(link->fd, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof(limit));
    struct message message = {
        HELLO, .hello = {"twinhop-bench", VERSION, VERSION, MEMIF_REGIONS - 1, {0}, RING_BITS_MAX}};
    int fd = -1;
    for (bool ok = say(link, message); ok && hear(link, &message, &fd); fd = -1) {
        if (message.type == CONNECT)
            return link->to_client.shared && link->from_client.shared &&
                   say(link, (struct message){CONNECTED, .bytes = {0}});
        ok = message.type == INIT ||
             (message.type == ADD_REGION && add_region(link, &message, fd)) ||
             (message.type == ADD_RING && add_ring(link, &message));
        ok = ok && say(link, (struct message){ACK, .bytes = {0}});
        if (fd >= 0)
            close(fd);
    }
    return false;
}

uint8_t *memif_buffer(const struct memif_link *link, const struct memif_descriptor *descriptor)
{
    uint8_t *buffer = locate(link, descriptor->region, descriptor->offset, descriptor->len);
    if (!buffer)
        die("a memif descriptor points outside its region");
    return buffer;
}

void memif_close(struct memif_link *link)
{
    for (unsigned i = 0; i < MEMIF_REGIONS; i++) {
        if (link->regions[i].base)
            munmap(link->regions[i].base, link->regions[i].size);
    }
    close(link->fd);
}
