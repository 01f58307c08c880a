/* What `port.device` names, as far as the kernel can tell before DPDK starts. */
#pragma once

#include <net/if.h>

#include "port/common/error.h"
#include "port/config.h"

#define TH_XDP_QUEUES_MAX 64

enum th_device_kind {
    TH_DEVICE_NONE, /* the udp driver */
    TH_DEVICE_PCI,
    TH_DEVICE_AF_XDP,
    TH_DEVICE_AF_PACKET,
    TH_DEVICE_MEMIF,
    TH_DEVICE_OTHER,
};

struct th_device {
    enum th_device_kind kind;
    char name[64];
    char options[256]; /* each has its leading comma; af_xdp's queue options are removed */
    int node;          /* NUMA node, or -1 */
    bool in_software;  /* no hardware and no other process needs DPDK's view of the mbufs */

    /* af_xdp and af_packet */
    char interface[IF_NAMESIZE];
    unsigned ifindex;
    unsigned mtu;

    /* af_xdp */
    unsigned first_queue;
    unsigned queue_count;
    unsigned interface_queues;
    unsigned combined_queues;
};

/* Returns 0, or a negative errno if the device cannot work. */
int th_device_describe(struct th_device *device, const struct th_port_config *config,
                       const struct th_port_error *error);

/* Returns the text after "key=", up to the next comma, or NULL. */
const char *th_device_option(const struct th_device *device, const char *key);

/* Reads the first line of a file into `line`, which is empty on failure. */
void th_read_line(char *line, size_t size, const char *path_format, ...)
    __attribute__((format(printf, 3, 4)));

/* Runs an ioctl on the device's interface. Returns 0 or a negative errno. */
int th_device_ioctl(const struct th_device *device, unsigned long code, struct ifreq *request);
