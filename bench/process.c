/* Runs engines in a child process, and stands in for them in this one. */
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
    uint64_t engine;
};

struct proxy {
    struct engine engine;
    int fd;
    pid_t child;
    unsigned number;
};

static _Noreturn void serve(int fd, engines_fn *make, const struct workload *workload,
                            const char *crypto)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    struct engine *engines[FORKED_ENGINES_MAX];
    unsigned count = make(engines, workload, crypto);
    send(fd, &count, sizeof(count), MSG_NOSIGNAL);
    struct request request;
    while (count && recv(fd, &request, sizeof(request), 0) == sizeof(request) && request.ns) {
        struct result result = engine_measure(engines[request.engine], request.ns);
        send(fd, &result, sizeof(result), MSG_NOSIGNAL);
    }
    if (count && engines[0]->free)
        engines[0]->free(engines[0]);
    _exit(EXIT_SUCCESS);
}

static struct result measure(struct engine *engine, uint64_t ns)
{
    const struct proxy *proxy = (struct proxy *)engine;
    struct request request = {ns, proxy->number};
    struct result result;
    if (send(proxy->fd, &request, sizeof(request), MSG_NOSIGNAL) < 0 ||
        recv(proxy->fd, &result, sizeof(result), 0) != sizeof(result))
        die("an engine's process has ended");
    return result;
}

static void end_child(int fd, pid_t child)
{
    int status = 0;
    send(fd, &(struct request){0}, sizeof(struct request), MSG_NOSIGNAL);
    if (waitpid(child, &status, 0) != child || status != 0)
        die("an engine's process has failed");
    close(fd);
}

static void free_proxy(struct engine *engine)
{
    const struct proxy *proxy = (struct proxy *)engine;
    if (proxy->number == 0)
        end_child(proxy->fd, proxy->child);
    free(engine);
}

unsigned engines_fork(struct engine **engines, engines_fn *make, const struct workload *workload,
                      const char *crypto)
{
    int fds[2];
    pid_t child = socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, fds) == 0 ? fork() : -1;
    if (child < 0)
        die("cannot start a process: %s", strerror(errno));
    if (child == 0)
        serve(fds[1], make, workload, crypto);
    close(fds[1]);
    /* The child answers once it is set up, so its set-up never overlaps a measurement. */
    unsigned count = 0;
    if (recv(fds[0], &count, sizeof(count), 0) != sizeof(count))
        die("an engine's process has ended");
    if (count == 0)
        end_child(fds[0], child);
    for (unsigned i = 0; i < count; i++) {
        struct proxy *proxy = allocate(sizeof(*proxy));
        *proxy = (struct proxy){{.measure = measure, .free = free_proxy}, fds[0], child, i};
        engines[i] = &proxy->engine;
    }
    return count;
}
