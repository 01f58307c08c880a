#include "daemon.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cpus.h"
#include "engine.h"
#include "rooms.h"

/* DPDK wants a path that is absolute and short, however long the directory's own is. */
#define MEMIF_SOCKET "/proc/self/cwd/memif.sock"
#define DEVICE                                                                       \
    "net_memif0,role=client,zero-copy=yes,mac=02:00:00:00:00:01,socket-abstract=no," \
    "socket=" MEMIF_SOCKET
#define CONTROL_SOCKET "control.sock"
#define START_LIMIT_MS 60000

/* It is beside this program when installed, and in a folder of its own in a build directory. */
static bool find_program(char path[PATH_MAX])
{
    static const char *const places[] = {"twinhopd", "../app/twinhopd/twinhopd"};
    char self[PATH_MAX] = "";
    const char *folder =
        readlink("/proc/self/exe", self, sizeof(self) - 1) > 0 ? dirname(self) : "";
    for (size_t i = 0; i < sizeof(places) / sizeof(places[0]); i++) {
        if (snprintf(path, PATH_MAX, "%s/%s", folder, places[i]) < PATH_MAX &&
            access(path, X_OK) == 0)
            return true;
    }
    fprintf(stderr, "twinhop-bench: there is no twinhopd in %s; build or install it\n", folder);
    return false;
}

/* JSON is YAML. The peers are behind one gateway, so the load has to answer ARP only for that. */
static void write_config(const struct workload *workload, const char *crypto)
{
    json_t *config =
        json_pack("{s{ssssssssss}s{ss}ssss*siso}", "port", "driver", "dpdk", "device", DEVICE,
                  "listen", RELAY_ADDRESS, "gateway", DAEMON_GATEWAY, "poll", "busy", "control",
                  "socket", CONTROL_SOCKET, "state_dir", "state", "crypto", crypto, "max_peers",
                  workload_peers(workload), "rooms", rooms_json(workload));
    if (!config || json_dump_file(config, "relay.yaml", JSON_INDENT(1)) != 0)
        die("cannot write the daemon's configuration: %s", strerror(errno));
    json_decref(config);
}

static _Noreturn void become_daemon(const char *path)
{
    char lcores[32];
    snprintf(lcores, sizeof(lcores), "0@%u,1@%u", cpus_id(1), cpus_id(0));
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    unsetenv("NOTIFY_SOCKET");
    int log = open("log", O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    if (log >= 0 && dup2(log, STDOUT_FILENO) >= 0 && dup2(log, STDERR_FILENO) >= 0)
        execl(path, "twinhopd", "--config", "relay.yaml", "--", "--lcores", lcores, NULL);
    perror(path);
    _exit(EXIT_FAILURE);
}

static void give_up(struct daemon *daemon)
{
    if (daemon->pid && kill(daemon->pid, SIGKILL) == 0)
        waitpid(daemon->pid, NULL, 0);
    FILE *log = fopen("log", "re");
    for (char line[512]; log && fgets(line, sizeof(line), log);)
        fputs(line, stderr);
    if (log)
        fclose(log);
    directory_remove(daemon->directory);
}

/* The daemon makes its control socket last. */
static bool becomes_ready(struct daemon *daemon)
{
    for (unsigned ms = 0; daemon->pid && ms < START_LIMIT_MS; ms++, usleep(1000)) {
        if (waitpid(daemon->pid, NULL, WNOHANG) != 0)
            daemon->pid = 0;
        else if (access(CONTROL_SOCKET, F_OK) == 0)
            return true;
    }
    return false;
}

bool daemon_start(struct daemon *daemon, const struct workload *workload, const char *crypto)
{
    char path[PATH_MAX];
    if (!find_program(path))
        return false;
    *daemon = (struct daemon){.local = {.mac = {2, 0, 0, 0, 0, 1}, .mtu = 1500}};
    th_address_parse(&daemon->local.address[TH_IPV4], RELAY_ADDRESS);
    directory_make(daemon->directory);
    if (chdir(daemon->directory) != 0)
        die("cannot enter %s: %s", daemon->directory, strerror(errno));
    write_config(workload, crypto);
    int listener = memif_listen(MEMIF_SOCKET);
    daemon->pid = fork();
    if (daemon->pid < 0)
        die("cannot start twinhopd: %s", strerror(errno));
    if (daemon->pid == 0)
        become_daemon(path);
    if (becomes_ready(daemon) && memif_accept(&daemon->link, listener))
        return true;
    give_up(daemon);
    fputs("twinhop-bench: twinhopd did not start on memif, which needs DPDK's librte-net-memif "
          "package; its log is above\n",
          stderr);
    return false;
}

void daemon_hold(const struct daemon *daemon, bool held)
{
    kill(daemon->pid, held ? SIGSTOP : SIGCONT);
}

void daemon_blame(struct daemon *daemon, const char *what)
{
    give_up(daemon);
    die("twinhopd %s; its log is above", what);
}

void daemon_stop(struct daemon *daemon)
{
    int status = -1;
    daemon_hold(daemon, false);
    kill(daemon->pid, SIGTERM);
    waitpid(daemon->pid, &status, 0);
    daemon->pid = 0;
    if (status != 0)
        daemon_blame(daemon, "did not stop cleanly");
    memif_close(&daemon->link);
    directory_remove(daemon->directory);
}
