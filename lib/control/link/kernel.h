/* The kernel's neighbour table, for a `listen` address that is the host's own. */
#pragma once

#include "net/host.h"

struct th_kernel;

struct th_kernel_listener {
    void (*learn)(void *context, const struct th_mac_binding *binding);
    /* The kernel has given this neighbour up. */
    void (*lose)(void *context, const struct th_address *hop);
    void *context;
};

/* `ifindex` is 0 for a family that is not wanted. Returns NULL and sets errno on failure. */
struct th_kernel *th_kernel_new(const unsigned ifindex[TH_FAMILIES],
                                const struct th_kernel_listener *listener);
void th_kernel_free(struct th_kernel *kernel);

/* Calls `learn` if the kernel knows the MAC, and has it resolve or confirm the entry. */
void th_kernel_solicit(struct th_kernel *kernel, const struct th_address *hop);

/* Calls the listener for entries that have changed. Call it when the descriptor is readable. */
void th_kernel_read(struct th_kernel *kernel);
int th_kernel_fd(const struct th_kernel *kernel);
