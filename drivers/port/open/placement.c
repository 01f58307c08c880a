#include "port/open/placement.h"

#include <linux/mempolicy.h>
#include <rte_memory.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "log/log.h"

static void keep_node(cpu_set_t *cpus, int node)
{
    for (size_t cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        char path[64];
        (void)snprintf(path, sizeof(path), "/sys/devices/system/node/node%d/cpu%zu", node, cpu);
        if (CPU_ISSET(cpu, cpus) && access(path, F_OK) < 0)
            CPU_CLR(cpu, cpus);
    }
}

static void write_cpus(FILE *out, const cpu_set_t *cpus)
{
    char separator = '(';
    for (size_t cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (!CPU_ISSET(cpu, cpus))
            continue;
        size_t first = cpu;
        while (cpu + 1 < CPU_SETSIZE && CPU_ISSET(cpu + 1, cpus))
            cpu++;
        (void)fprintf(out, first == cpu ? "%c%zu" : "%c%zu-%zu", separator, first, cpu);
        separator = ',';
    }
    (void)fputc(')', out);
}

void th_place_lcores(FILE *out, unsigned workers, int node, bool pin)
{
    cpu_set_t allowed;
    CPU_ZERO(&allowed);
    if (sched_getaffinity(0, sizeof(allowed), &allowed) < 0)
        CPU_SET(0, &allowed);
    cpu_set_t near = allowed;
    if (node >= 0)
        keep_node(&near, node);
    if ((unsigned)CPU_COUNT(&near) < workers)
        near = allowed;

    if (pin && (unsigned)CPU_COUNT(&allowed) > workers) {
        /* Workers take the last CPUs, as the kernel keeps its own work on the first ones. */
        for (size_t cpu = CPU_SETSIZE, worker = 1; worker <= workers && cpu-- > 0;) {
            if (CPU_ISSET(cpu, &near)) {
                (void)fprintf(out, "%zu@%zu,", worker++, cpu);
                CPU_CLR(cpu, &allowed);
            }
        }
    } else if (workers > 0) {
        (void)fprintf(out, "(1-%u)@", workers);
        write_cpus(out, &near);
        (void)fputc(',', out);
    }
    (void)fputs("0@", out);
    write_cpus(out, &allowed);
}

void th_place_memory(int node)
{
    unsigned long mask;
    int policy;
    /* set_mempolicy reads one bit fewer than its `maxnode` argument says. */
    if (node < 0 || node >= (int)(8 * sizeof(mask)) - 1 ||
        syscall(SYS_get_mempolicy, &policy, NULL, 0, NULL, 0) < 0 || policy != MPOL_DEFAULT)
        return;
    mask = 1UL << node;
    if (syscall(SYS_set_mempolicy, MPOL_PREFERRED, &mask, 8 * sizeof(mask)) < 0)
        th_log_warning("cannot keep memory on NUMA node %d, the NIC's", node);
}

/*
 * The EAL maps a memfd, which kernels seldom give huge pages. Private memory takes its place, with
 * a copy of the few pages in use. Pages that were never touched are holes in the memfd.
 */
static int replace_mapping(const struct rte_memseg_list *list, void *unused)
{
    (void)unused;
    uint8_t *heap = list->base_va;
    /* With an old size of 0 this maps the same pages again, and fails unless they are shared. */
    uint8_t *old = list->len ? mremap(heap, 0, list->len, MREMAP_MAYMOVE) : MAP_FAILED;
    if (old == MAP_FAILED)
        return 0;
    int fd = rte_memseg_get_fd_thread_unsafe(rte_mem_virt2memseg(heap, list));
    if (fd >= 0 && mmap(heap, list->len, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) != MAP_FAILED) {
        madvise(heap, list->len, MADV_HUGEPAGE);
        madvise(heap, list->len, MADV_DONTDUMP);
        for (off_t start, end = 0; (start = lseek(fd, end, SEEK_DATA)) >= 0;) {
            end = lseek(fd, start, SEEK_HOLE);
            memcpy(heap + start, old + start, (size_t)(end - start));
        }
    }
    munmap(old, list->len);
    return 0;
}

void th_place_heap(void)
{
    rte_memseg_list_walk(replace_mapping, NULL);
}
