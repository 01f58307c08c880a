#include "options.h"

#include <stdio.h>
#include <stdlib.h>

#include "cpus.h"
#include "crypto/crypto.h"
#include "datapath/datapath.h"
#include "engine.h"
#include "text/flags.h"

#define PEERS_MAX 130000 /* what the benchmark's address range holds */
#define USAGE_STATUS 2

const char *const engine_names[ENGINE_KINDS] = {
    [ENGINE_TWINHOP] = "twinhop",
    [ENGINE_SOFTWARE_CHECKSUMS] = "twinhop-software-checksums",
    [ENGINE_FLOOR] = "floor",
    [ENGINE_LIBSRTP] = "libsrtp",
    [ENGINE_LIBSRTP_UDP] = "libsrtp-udp",
    [ENGINE_IPSEC_MB] = "twinhop-ipsec-mb",
    [ENGINE_VAES] = "twinhop-vaes",
    [ENGINE_2_WORKERS] = "twinhop-2-workers",
    [ENGINE_MEMIF] = "twinhop-memif",
};

/* What the flags say of the workloads and engines to run. */
struct selection {
    unsigned workloads; /* a bit for each that was named */
    unsigned engines;
    bool extras;
    bool no_libsrtp;
};

static const char usage[] =
    "Usage: twinhop-bench [OPTION]...\n"
    "Measures the packets that one core sends a second, beside the cipher alone and libsrtp.\n"
    "\n"
    "  --workload NAME   pair-audio, pair-video, meeting, meeting-feedback, meeting-cryptex,\n"
    "                    meeting-rfc6904, broadcast, rooms-small or rooms-huge; may be repeated\n"
    "  --engine NAME     twinhop, twinhop-software-checksums, twinhop-ipsec-mb, twinhop-vaes,\n"
    "                    twinhop-2-workers, twinhop-memif, floor, libsrtp or libsrtp-udp;\n"
    "                    runs only that and twinhop; may be repeated\n"
    "  --crypto DRIVER   ipsec-mb (default), openssl or vaes, which is compared with ipsec-mb\n"
    "  --quick           fewer and shorter slices\n"
    "  --json            print one array of {workload, engine, pps, gbps}\n"
    "  --extras          run every workload and engine\n"
    "  --no-libsrtp      leave out the libsrtp baselines\n"
    "  --suite NAME      the suite of every hop (default: double AES-128)\n"
    "  --privacy KIND    none (default), cryptex or rfc6904\n"
    "  --workers N       share the rooms among N cores; figures stay per core\n"
    "\n"
    "Any of these runs a workload of your own, with one stream a room:\n"
    "  --payload BYTES   of each packet, up to 1400 (default 1200)\n"
    "  --fanout N        subscribers of each stream (default 1)\n"
    "  --streams N       (default 100)\n"
    "\n"
    "  --help, --version\n";

static const struct option flags[] = {
    {"workload", 1, NULL, 'w'}, {"crypto", 1, NULL, 'c'},
    {"quick", 0, NULL, 'q'},    {"json", 0, NULL, 'j'},
    {"extras", 0, NULL, 'x'},   {"no-libsrtp", 0, NULL, 'n'},
    {"suite", 1, NULL, 's'},    {"privacy", 1, NULL, 'p'},
    {"workers", 1, NULL, 'W'},  {"payload", 1, NULL, 'P'},
    {"fanout", 1, NULL, 'F'},   {"streams", 1, NULL, 'S'},
    {"help", 0, NULL, 'h'},     {"version", 0, NULL, 'V'},
    {"engine", 1, NULL, 'e'},   {0},
};

/* The flags that may be abbreviated. A new one does not go here. */
static const char abbreviable[] =
    "workload crypto quick json extras no-libsrtp suite privacy workers payload fanout streams "
    "help version";

static _Noreturn void refuse(const char *what, const char *value)
{
    if (what)
        fprintf(stderr, "twinhop-bench: %s: %s\n", what, value);
    fputs("Try twinhop-bench --help.\n", stderr);
    exit(USAGE_STATUS);
}

static unsigned number(const char *flag, unsigned low, unsigned high)
{
    char *end = NULL;
    unsigned long value = strtoul(optarg, &end, 10);
    if (end == optarg || *end || value < low || value > high) {
        char what[80];
        snprintf(what, sizeof(what), "--%s takes a number from %u to %u", flag, low, high);
        refuse(what, optarg);
    }
    return (unsigned)value;
}

static enum privacy privacy_named(const char *name)
{
    static const char *const names[] = {"none", "cryptex", "rfc6904"};
    for (enum privacy privacy = 0; privacy <= PRIVACY_RFC6904; privacy++) {
        if (strcmp(name, names[privacy]) == 0)
            return privacy;
    }
    refuse("unknown kind of header privacy", name);
}

static unsigned workload_bit(const char *name)
{
    for (unsigned i = 0; i < workload_count; i++) {
        if (strcmp(name, workloads[i].name) == 0)
            return 1U << i;
    }
    refuse("unknown workload", name);
}

static unsigned engine_bit(const char *name)
{
    for (unsigned kind = 0; kind < ENGINE_KINDS; kind++) {
        if (strcmp(name, engine_names[kind]) == 0)
            return 1U << kind;
    }
    refuse("unknown engine", name);
}

static bool has_vaes(void)
{
    struct th_crypto *crypto = th_crypto_new("vaes", &(const char *){NULL});
    if (crypto)
        th_crypto_free(crypto);
    return crypto != NULL;
}

static bool is_usual(enum engine_kind kind, const struct options *options,
                     const struct selection *selection, const struct workload *workload)
{
    bool on_vaes = options->crypto && strcmp(options->crypto, "vaes") == 0;
    switch (kind) {
    case ENGINE_SOFTWARE_CHECKSUMS:
        return selection->extras || !options->json;
    case ENGINE_IPSEC_MB:
        return on_vaes && (selection->extras || !options->json);
    case ENGINE_LIBSRTP:
    case ENGINE_LIBSRTP_UDP:
        return !selection->no_libsrtp;
    case ENGINE_VAES:
        return selection->extras && !on_vaes && has_vaes();
    case ENGINE_2_WORKERS:
    case ENGINE_MEMIF:
        return selection->extras && strcmp(workload->name, "meeting") == 0;
    default:
        return true;
    }
}

/* Returns why the engine cannot run the workload, or NULL. */
static const char *obstacle(enum engine_kind kind, const struct workload *workload)
{
    if ((kind == ENGINE_LIBSRTP || kind == ENGINE_LIBSRTP_UDP) &&
        (workload->feedback || workload->privacy == PRIVACY_CRYPTEX ||
         workload->room_size > LIBSRTP_PEERS_MAX))
        return "it takes no feedback, no Cryptex and no room of over 1,001 peers";
    if ((kind == ENGINE_2_WORKERS || kind == ENGINE_MEMIF) && cpus_count() < 2)
        return "it needs two CPUs";
    if (kind == ENGINE_2_WORKERS && workload->rooms < HANDOVER_WORKERS)
        return "it needs two rooms";
    if (kind == ENGINE_MEMIF && workload->feedback)
        return "its trials pause the daemon, which feedback would take for congestion";
    if (kind == ENGINE_MEMIF && workload->room_size > MEMIF_FANOUT_MAX + 1)
        return "its rings hold no fan-out of over 1,000";
    return NULL;
}

/* An engine that was named must be able to run at least one of the workloads. */
static void choose_engines(struct options *options, const struct selection *selection)
{
    options->engines_named = selection->engines != 0;
    for (enum engine_kind kind = 0; kind < ENGINE_KINDS; kind++) {
        bool named = selection->engines >> kind & 1;
        bool runs = false;
        for (unsigned i = 0; i < options->count; i++) {
            const struct workload *workload = &options->chosen[i];
            bool wanted = options->engines_named ? named || kind == ENGINE_TWINHOP
                                                 : is_usual(kind, options, selection, workload);
            options->engines[i][kind] = wanted && !obstacle(kind, workload);
            runs |= options->engines[i][kind];
        }
        if (named && !runs)
            refuse(engine_names[kind], obstacle(kind, &options->chosen[0]));
    }
}

/*
 * `custom` gives every workload its suite, privacy and workers. If it has a name, it is also run as
 * a workload of its own.
 */
static void choose_workloads(struct options *options, const struct selection *selection,
                             const struct workload *custom)
{
    for (unsigned i = 0; i < workload_count; i++) {
        struct workload workload = workloads[i];
        bool is_extra = workload.privacy != PRIVACY_NONE || (workload.feedback && options->json);
        bool by_default = !selection->workloads && !custom->name &&
                          (selection->extras || !is_extra) && workload.rooms >= custom->workers;
        workload.suite = custom->suite;
        if (workload.privacy == PRIVACY_NONE)
            workload.privacy = custom->privacy;
        workload.workers = custom->workers;
        if (by_default || selection->workloads >> i & 1)
            options->chosen[options->count++] = workload;
    }
    if (custom->name)
        options->chosen[options->count++] = *custom;
    if ((uint64_t)custom->rooms * custom->room_size > PEERS_MAX)
        refuse("--streams times --fanout is too large", "there can be 130,000 peers");
    for (unsigned i = 0; i < options->count; i++) {
        if (options->chosen[i].rooms < custom->workers)
            refuse("a room belongs to one worker, and there are more workers than rooms in",
                   options->chosen[i].name);
    }
}

void options_parse(struct options *options, int argc, char **argv)
{
    *options = (struct options){0};
    struct workload custom = {.rooms = 100,
                              .room_size = 2,
                              .publishers = 1,
                              .payload = VIDEO_PAYLOAD,
                              .suite = TH_DOUBLE_AEAD_AES_128_GCM,
                              .workers = 1};
    struct selection selection = {0};
    for (int flag; (flag = th_next_flag(argc, argv, "", flags, abbreviable)) != -1;) {
        if (strchr("PFS", flag))
            custom.name = "custom";
        switch (flag) {
        case 'w':
            selection.workloads |= workload_bit(optarg);
            break;
        case 'e':
            selection.engines |= engine_bit(optarg);
            break;
        case 'c':
            options->crypto = optarg;
            break;
        case 'q':
            options->quick = true;
            break;
        case 'j':
            options->json = true;
            break;
        case 'x':
            selection.extras = true;
            break;
        case 'n':
            selection.no_libsrtp = true;
            break;
        case 's':
            custom.suite = th_suite_from_name(optarg);
            if (custom.suite == TH_SUITE_NONE)
                refuse("unknown suite", optarg);
            break;
        case 'p':
            custom.privacy = privacy_named(optarg);
            break;
        case 'W':
            custom.workers = number("workers", 1, TH_WORKERS_MAX);
            break;
        case 'P':
            custom.payload = number("payload", 1, PAYLOAD_MAX);
            break;
        case 'F':
            custom.room_size = number("fanout", 1, PEERS_MAX - 1) + 1;
            break;
        case 'S':
            custom.rooms = number("streams", 1, PEERS_MAX / 2);
            break;
        case 'h':
        case 'V':
            fputs(flag == 'h' ? usage : "twinhop-bench " TH_VERSION "\n", stdout);
            exit(EXIT_SUCCESS);
        default:
            refuse(NULL, NULL);
        }
    }
    if (optind < argc)
        refuse("unexpected argument", argv[optind]);
    choose_workloads(options, &selection, &custom);
    choose_engines(options, &selection);
}
