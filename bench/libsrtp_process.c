/*
 * Runs a workload's libsrtp engines in a process of their own. NSS gets slower with every key that
 * a process holds, so the sessions of one workload would otherwise slow down the next.
 */
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "engine.h"

struct request {
    uint64_t ns; /* 0 ends the process */
    uint64_t with_sockets;
};

struct proxy {
    struct engine engine;
    int fd;
    pid_t child; /* 0 in the second engine, which shares the first one's process */
};

static _Noreturn void serve(int fd, const struct workload *workload)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    struct engine *engines[2] = {libsrtp_engine_new(workload)};
    engines[1] = libsrtp_engine_with_sockets(engines[0]);
    struct request request;
    while (recv(fd, &request, sizeof(request), 0) == sizeof(request) && request.ns) {
        struct slice slice = {0};
        struct engine *engine = engines[request.with_sockets != 0];
        engine->run(engine, request.ns, &slice);
        send(fd, &slice, sizeof(slice), MSG_NOSIGNAL);
    }
    _exit(EXIT_SUCCESS);
}

static void run(struct engine *engine, uint64_t ns, struct slice *slice)
{
    const struct proxy *proxy = (struct proxy *)engine;
    struct request request = {ns, proxy->child == 0};
    if (send(proxy->fd, &request, sizeof(request), MSG_NOSIGNAL) < 0 ||
        recv(proxy->fd, slice, sizeof(*slice), 0) != sizeof(*slice))
        die("the libsrtp baseline has ended");
}

static void free_proxy(struct engine *engine)
{
    const struct proxy *proxy = (struct proxy *)engine;
    if (proxy->child) {
        send(proxy->fd, &(struct request){0}, sizeof(struct request), MSG_NOSIGNAL);
        waitpid(proxy->child, NULL, 0);
        close(proxy->fd);
    }
    free(engine);
}

void libsrtp_engines_fork(const struct workload *workload, struct engine **in_memory,
                          struct engine **with_sockets)
{
    int fds[2];
    pid_t child = socketpair(AF_UNIX, SOCK_SEQPACKET, 0, fds) == 0 ? fork() : -1;
    if (child < 0)
        die("cannot start the libsrtp baseline: %s", strerror(errno));
    if (child == 0)
        serve(fds[1], workload);
    close(fds[1]);
    struct engine **engines[] = {in_memory, with_sockets};
    for (size_t i = 0; i < 2; i++) {
        struct proxy *proxy = allocate(sizeof(*proxy));
        *proxy = (struct proxy){{.run = run, .free = free_proxy}, fds[0], i == 0 ? child : 0};
        *engines[i] = &proxy->engine;
    }
    /* The child answers once it is set up, so its set-up never overlaps a measurement. */
    run(*in_memory, 1, &(struct slice){0});
}
