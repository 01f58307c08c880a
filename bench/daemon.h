/* The real twinhopd, with a workload's rooms and one worker on a memif port. */
#pragma once

#include <sys/types.h>

#include "directory.h"
#include "memif_link.h"
#include "net/frame.h"
#include "workload.h"

#define DAEMON_GATEWAY "198.19.255.254"

struct daemon {
    pid_t pid;
    char directory[PATH_MAX];
    struct th_local local;
    struct memif_link link;
};

/*
 * Its worker runs on CPU 0, and its control core on CPU 1. This process moves into its directory.
 * Returns false after saying why it cannot start.
 */
bool daemon_start(struct daemon *daemon, const struct workload *workload, const char *crypto);
/* A daemon that is held takes no CPU from the other engines. */
void daemon_hold(const struct daemon *daemon, bool held);
/* Ends the program, and shows the daemon's log. */
_Noreturn void daemon_blame(struct daemon *daemon, const char *what);
void daemon_stop(struct daemon *daemon);
