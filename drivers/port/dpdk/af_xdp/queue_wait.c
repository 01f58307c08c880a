#include "port/dpdk/af_xdp/queue_wait.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/if_xdp.h>
#include <rte_common.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#define PAGE_BYTES 4096

/* Returns a socket that is ready to bind, or -1. */
static int new_probe(void *page)
{
    static const int rings[] = {XDP_RX_RING, XDP_UMEM_FILL_RING, XDP_UMEM_COMPLETION_RING};
    struct xdp_umem_reg memory;
    /* Newer kernels read what is padding here. */
    memset(&memory, 0, sizeof(memory));
    memory.addr = (uintptr_t)page;
    memory.len = memory.chunk_size = PAGE_BYTES;
    int fd = socket(AF_XDP, SOCK_RAW | SOCK_CLOEXEC, 0);
    setsockopt(fd, SOL_XDP, XDP_UMEM_REG, &memory, sizeof(memory));
    for (size_t i = 0; i < RTE_DIM(rings); i++)
        setsockopt(fd, SOL_XDP, rings[i], &(int){1}, sizeof(int));
    return fd;
}

/* Copy mode leaves the NIC alone. Any other error than EBUSY is for the driver to find. */
static bool is_busy(int probe, unsigned ifindex, unsigned queue)
{
    struct sockaddr_xdp name = {.sxdp_family = AF_XDP,
                                .sxdp_flags = XDP_COPY,
                                .sxdp_ifindex = ifindex,
                                .sxdp_queue_id = queue};
    return bind(probe, (struct sockaddr *)&name, sizeof(name)) < 0 && errno == EBUSY;
}

static bool take_each_queue(const struct th_device *device, void *page)
{
    unsigned tries = 0;
    for (unsigned i = 0; i < device->queue_count && tries < TH_XDP_TRIES; i++) {
        int probe = new_probe(page);
        while (is_busy(probe, device->ifindex, device->first_queue + i) && ++tries < TH_XDP_TRIES)
            usleep(TH_XDP_PAUSE_US);
        if (probe >= 0)
            close(probe);
    }
    return tries < TH_XDP_TRIES;
}

/*
 * The closed probes now hold the queues for a while themselves. The kernel unpins their page once
 * it has released the queues. A memfd cannot be sealed while a page of it is pinned, so a seal that
 * succeeds shows that the queues are free.
 */
static void await_release(int file)
{
    for (unsigned i = 0; i < TH_XDP_TRIES; i++) {
        if (fcntl(file, F_ADD_SEALS, F_SEAL_WRITE) == 0 || errno != EBUSY)
            return;
    }
}

int th_xdp_await_queues(const struct th_device *device, const struct th_port_error *error)
{
    int file = memfd_create("twinhop_probe", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    if (file < 0)
        return th_port_fail(error, -ENOMEM, "cannot make a memory file: %s", strerror(errno));
    void *page = MAP_FAILED;
    if (ftruncate(file, PAGE_BYTES) == 0)
        page = mmap(NULL, PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    bool taken = true;
    if (page != MAP_FAILED) {
        taken = take_each_queue(device, page);
        munmap(page, PAGE_BYTES);
        await_release(file);
    }
    close(file);
    if (taken)
        return 0;
    return th_port_fail(error, -EBUSY, "another AF_XDP program holds a queue of %s; stop it",
                        device->interface);
}
