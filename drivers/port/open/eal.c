#include "port/open/eal.h"

#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_lcore.h>
#include <rte_log.h>
#include <stdlib.h>

#include "log/log.h"
#include "port/common/pool.h"
#include "port/open/placement.h"

#define HEAP_BASE_MIB 256

struct eal_request {
    struct th_device device;
    unsigned workers;
    bool busy_poll;
    int argc; /* the operator's */
    char **argv;
};

/*
 * Says whether the operator gave any of `options`, which are separated by spaces. A short option
 * may have its value joined to it.
 */
static bool given(const struct eal_request *request, const char *options)
{
    for (const char *option = options; *option; option += strspn(option, " ")) {
        size_t len = strcspn(option, " ");
        for (int i = 0; i < request->argc; i++) {
            const char *argument = request->argv[i];
            if (strncmp(argument, option, len) == 0 &&
                (len == 2 || argument[len] == '\0' || argument[len] == '='))
                return true;
        }
        option += len;
    }
    return false;
}

static bool wants_hugepages(const struct eal_request *request)
{
    return !given(request, "--no-huge") &&
           (request->device.kind == TH_DEVICE_PCI ||
            given(request,
                  "--huge-dir --huge-unlink --huge-worker-stack --socket-mem --socket-limit "
                  "--legacy-mem --single-file-segments --match-allocations"));
}

static bool has_free_hugepages(void)
{
    static const unsigned sizes_kib[] = {2048, 1048576};
    for (size_t i = 0; i < RTE_DIM(sizes_kib); i++) {
        char line[24];
        th_read_line(line, sizeof(line), "/sys/kernel/mm/hugepages/hugepages-%ukB/free_hugepages",
                     sizes_kib[i]);
        if (strtol(line, NULL, 10) > 0)
            return true;
    }
    return false;
}

static size_t heap_mib(const struct eal_request *request)
{
    return HEAP_BASE_MIB + (th_pool_bytes(&request->device, request->workers) >> 20);
}

/* A zero-copy memif gives its peer the heap itself, as one file. */
static bool shares_heap(const struct th_device *device)
{
    const char *value = th_device_option(device, "zero-copy");
    return device->kind == TH_DEVICE_MEMIF && value && strncmp(value, "yes", 3) == 0;
}

static void write_memory(FILE *out, const struct eal_request *request)
{
    bool huge = wants_hugepages(request);
    if (!huge && !given(request, "--no-huge"))
        (void)fputs(" --no-huge", out);
    if (!huge && !given(request, "-m"))
        (void)fprintf(out, " -m %zu", heap_mib(request));
    if (shares_heap(&request->device) && !given(request, "--single-file-segments"))
        (void)fputs(" --single-file-segments", out);
    /* Neither option leaves files, so daemons cannot collide and a crash needs no clean-up. */
    if (!given(request, "--in-memory --no-shconf --file-prefix --proc-type")) {
        bool in_memory = huge && !given(request, "--huge-dir --huge-unlink --legacy-mem");
        (void)fputs(in_memory ? " --in-memory" : " --no-shconf", out);
    }
}

/* Returns the arguments, each after a space, for the caller to free. */
static char *choose_defaults(const struct eal_request *request)
{
    char *text = NULL;
    size_t len;
    FILE *out = open_memstream(&text, &len);
    if (!out)
        return NULL;
    const struct th_device *device = &request->device;
    bool pci = device->kind == TH_DEVICE_PCI;
    if (!given(request, "-l -c --lcores")) {
        (void)fputs(" --lcores ", out);
        th_place_lcores(out, request->workers, device->node, pci || request->busy_poll);
    }
    write_memory(out, request);
    if (!given(request, "-a -b --allow --block --no-pci")) {
        if (pci)
            (void)fprintf(out, " -a %s%s", device->name, device->options);
        else
            (void)fputs(" --no-pci", out);
    }
    if (!given(request, "--telemetry --no-telemetry"))
        (void)fputs(" --no-telemetry", out);
    if (!given(request, "--log-level"))
        (void)fputs(" --log-level *:warning", out);
    return fclose(out) == 0 ? text : NULL;
}

static int initialise(const struct eal_request *request, char *defaults)
{
    char **argv = calloc(2 + strlen(defaults) + (size_t)request->argc, sizeof(*argv));
    if (!argv)
        return -ENOMEM;
    int argc = 0;
    argv[argc++] = program_invocation_short_name;
    char *rest;
    for (char *word = strtok_r(defaults, " ", &rest); word; word = strtok_r(NULL, " ", &rest))
        argv[argc++] = word;
    for (int i = 0; i < request->argc; i++)
        argv[argc++] = request->argv[i];
    /* Without this, each of DPDK's log lines goes to syslog as well. */
    rte_openlog_stream(stderr);
    int result = rte_eal_init(argc, argv) < 0 ? -(rte_errno ? rte_errno : EINVAL) : 0;
    free(argv);
    return result;
}

static int start(const struct eal_request *request, const struct th_port_error *error)
{
    bool huge = wants_hugepages(request);
    if (huge && !has_free_hugepages())
        return th_port_fail(error, -ENOMEM,
                            "no hugepages are free, and %s them; reserve some with `sysctl "
                            "vm.nr_hugepages=%zu`",
                            request->device.kind == TH_DEVICE_PCI ? "a PCI device needs"
                                                                  : "the EAL arguments ask for",
                            heap_mib(request) / 2);
    char *defaults = choose_defaults(request);
    if (!defaults)
        return th_port_fail(error, -ENOMEM, "out of memory");
    th_log_info("starting DPDK %s hugepages, with the EAL arguments%s%s", huge ? "on" : "without",
                defaults, request->argc ? " and those given" : "");
    th_place_memory(request->device.node);
    int result = initialise(request, defaults);
    free(defaults);
    if (result < 0)
        return th_port_fail(error, result, "DPDK did not start (%s); its own lines above say why%s",
                            rte_strerror(-result),
                            request->argc ? ": check the EAL arguments after --"
                            : huge        ? ": check that this user may use hugepages and /dev/vfio"
                                          : "");
    if (rte_lcore_count() <= request->workers)
        return th_port_fail(error, -EINVAL,
                            "the EAL arguments give %u lcores, but %u workers and the control core "
                            "need %u; give more, or lower `workers`",
                            rte_lcore_count(), request->workers, request->workers + 1);
    const struct th_device *device = &request->device;
    bool may_move = device->kind == TH_DEVICE_MEMIF ? !shares_heap(device) : device->in_software;
    if (!huge && may_move && !given(request, "-a -b --allow --block --vdev"))
        th_place_heap();
    return 0;
}

int th_eal_start(const struct th_port_config *config, unsigned workers, int argc, char **argv,
                 char *message, size_t message_size)
{
    struct th_port_error error = {message, message_size};
    struct eal_request request = {
        .workers = workers, .busy_poll = config->busy_poll, .argc = argc, .argv = argv};
    int result = th_device_describe(&request.device, config, &error);
    return result < 0 ? result : start(&request, &error);
}

void th_eal_stop(void)
{
    rte_eal_cleanup();
}
