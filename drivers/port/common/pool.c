#include "port/common/pool.h"

#include <rte_errno.h>
#include <rte_mbuf_pool_ops.h>
#include <rte_memzone.h>

#include "port/port.h"

#define CACHE_SIZE 512
#define MBUFS_PER_WORKER 8192    /* for its port rings, its hand-over ring and its cache */
#define MBUFS_PER_XDP_QUEUE 2048 /* what the af_xdp driver puts in a fill ring */
#define PAGE_BYTES 4096

static unsigned mbuf_count(const struct th_device *device, unsigned workers)
{
    unsigned count = MBUFS_PER_WORKER * workers;
    if (device->kind == TH_DEVICE_AF_XDP)
        return count + MBUFS_PER_XDP_QUEUE * device->queue_count;
    return count + MBUFS_PER_WORKER - 1;
}

size_t th_pool_bytes(const struct th_device *device, unsigned workers)
{
    return (size_t)mbuf_count(device, workers) * PAGE_BYTES;
}

static void free_zone(struct rte_mempool_memhdr *chunk, void *zone)
{
    (void)chunk;
    rte_memzone_free(zone);
}

static int populate(struct rte_mempool *pool, int node)
{
    int result = rte_mempool_set_ops_byname(pool, rte_mbuf_best_mempool_ops(), NULL);
    if (result < 0)
        return result;
    const struct rte_memzone *zone = rte_memzone_reserve_aligned(
        pool->name, (size_t)pool->size * PAGE_BYTES, node, 0, PAGE_BYTES);
    if (!zone)
        return -ENOMEM;
    result = rte_mempool_populate_iova(pool, zone->addr, RTE_BAD_IOVA, zone->len, free_zone,
                                       (void *)zone);
    if (result <= 0)
        rte_memzone_free(zone);
    return result == (int)pool->size ? 0 : -ENOMEM;
}

/*
 * The af_xdp driver registers count times size bytes with the kernel, so the pool must have no
 * gaps. A NIC in zero-copy mode also refuses a buffer that crosses a page. Giving each mbuf one
 * page satisfies both.
 */
static struct rte_mempool *new_paged_pool(const char *name, unsigned count, int node)
{
    unsigned flags = RTE_MEMPOOL_F_NO_SPREAD | RTE_MEMPOOL_F_NO_IOVA_CONTIG;
    struct rte_mempool_objsz sizes;
    rte_mempool_calc_obj_size(RTE_CACHE_LINE_SIZE, flags, &sizes);
    struct rte_mempool *pool =
        rte_mempool_create_empty(name, count, PAGE_BYTES - sizes.header_size - sizes.trailer_size,
                                 CACHE_SIZE, sizeof(struct rte_pktmbuf_pool_private), node, flags);
    if (!pool)
        return NULL;
    rte_pktmbuf_pool_init(pool, NULL);
    if (populate(pool, node) < 0) {
        rte_mempool_free(pool);
        return NULL;
    }
    rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
    return pool;
}

/*
 * DPDK's usual pool keeps each mbuf within a page. On small pages that maps them all to the same
 * cache sets, so this pool lets them cross pages.
 */
static struct rte_mempool *new_packed_pool(const char *name, unsigned count, int node)
{
    unsigned size = sizeof(struct rte_mbuf) + RTE_PKTMBUF_HEADROOM + TH_MBUF_ROOM;
    return rte_mempool_create(name, count, size, CACHE_SIZE,
                              sizeof(struct rte_pktmbuf_pool_private), rte_pktmbuf_pool_init, NULL,
                              rte_pktmbuf_init, NULL, node, RTE_MEMPOOL_F_NO_IOVA_CONTIG);
}

int th_pool_new(struct rte_mempool **pool, const struct th_device *device, unsigned workers,
                const struct th_port_error *error)
{
    static unsigned serial;
    char name[RTE_MEMPOOL_NAMESIZE];
    (void)snprintf(name, sizeof(name), "twinhop%u", serial++);
    unsigned count = mbuf_count(device, workers);
    if (device->kind == TH_DEVICE_AF_XDP)
        *pool = new_paged_pool(name, count, device->node);
    else if (device->in_software || device->kind == TH_DEVICE_MEMIF)
        *pool = new_packed_pool(name, count, device->node);
    else
        *pool = rte_pktmbuf_pool_create(name, count, CACHE_SIZE, 0,
                                        RTE_PKTMBUF_HEADROOM + TH_MBUF_ROOM, device->node);
    if (*pool)
        return 0;
    return th_port_fail(
        error, -ENOMEM,
        "no memory for %u packet buffers (up to %zu MiB); reserve more hugepages on "
        "the NIC's NUMA node, or raise the EAL's -m",
        count, th_pool_bytes(device, workers) >> 20);
}
