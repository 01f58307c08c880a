/* The real twinhopd, with a workload's rooms and one worker on a memif port. */
#pragma once

#include <sys/types.h>

#include "directory.h"
#include "net/frame.h"
#include "workload.h"

/*
 * The daemon's directory becomes this process's working one too. memif wants a path that is
 * absolute and short, however long that directory's is.
 */
#define DAEMON_MEMIF "net_memif0,socket=/proc/self/cwd/memif.sock,socket-abstract=no"
#define DAEMON_GATEWAY "198.19.255.254"

struct daemon {
    pid_t pid;
    char directory[PATH_MAX];
    struct th_local local;
};

/* Its worker runs on CPU 0, and its control core on CPU 1. False after saying why it cannot. */
bool daemon_start(struct daemon *daemon, const struct workload *workload, const char *crypto);
/* A daemon that is held takes no CPU from the other engines. */
void daemon_hold(const struct daemon *daemon, bool held);
/* Ends the program, and shows the daemon's log. */
_Noreturn void daemon_blame(struct daemon *daemon, const char *what);
void daemon_stop(struct daemon *daemon);
