/* twinhop, the operator's tool: finds the command, checks its command line and runs it. */
#include <errno.h>
#include <getopt.h>
#include <locale.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

#include "command.h"
#include "programs.h"

#define OPT(name) TH_OPT_BIT(name)
#define COMMON (OPT(SOCKET) | OPT(HELP))
#define COUNT_OF(array) (sizeof(array) / sizeof(*(array)))

struct command {
    const char *name;
    const char *action; /* the second word, if any */
    int min_operands;   /* of ROOM, PEER and SSRC, in that order */
    int max_operands;
    unsigned options;
    enum th_exit (*run)(const struct th_invocation *call);
    const char *summary;
};

static const struct command commands[] = {
    {"status", NULL, 0, 0, OPT(JSON), th_command_status, "The relay's state and totals"},
    {"top", NULL, 0, 0, OPT(INTERVAL) | OPT(COUNT) | OPT(JSON), th_command_top,
     "Live rates, load, busiest rooms, drops"},
    {"peer", "list", 0, 1, OPT(JSON), th_command_peer_list, "The peers of one room, or of all"},
    {"peer", "show", 2, 2, OPT(JSON), th_command_peer_show, "A peer's settings and state"},
    {"peer", "add", 2, 2,
     OPT(FILE) | OPT(SDP) | OPT(ANSWER) | OPT(ADDRESS) | OPT(PUBLISH) | OPT(LEARN_SSRCS) |
         OPT(SUBSCRIBE) | OPT(ADAPTIVE) | OPT(JSON),
     th_command_peer_add, "Add or replace a peer, from JSON or SDP"},
    {"peer", "remove", 2, 2, OPT(JSON), th_command_peer_remove, "Remove a peer"},
    {"subscription", "list", 2, 2, OPT(JSON), th_command_subscription_list,
     "The streams that a peer receives"},
    {"subscription", "add", 3, 3,
     OPT(FILE) | OPT(PAYLOAD_TYPES) | OPT(MARKER) | OPT(FIRST_SEQ) | OPT(MAX_LAYER) |
         OPT(PRIORITY) | OPT(PAUSED) | OPT(JSON),
     th_command_subscription_add, "Add or replace a subscription"},
    {"subscription", "remove", 3, 3, OPT(JSON), th_command_subscription_remove,
     "Remove a subscription"},
    {"subscription", "pause", 3, 3, OPT(JSON), th_command_subscription_pause,
     "Withhold a stream, keeping its settings"},
    {"subscription", "resume", 3, 3, OPT(JSON), th_command_subscription_resume,
     "Forward a paused stream again"},
    {"capture", NULL, 2, 2, OPT(OUTPUT) | OPT(COUNT) | OPT(DURATION), th_command_capture,
     "Write a peer's packets as pcapng"},
    {"events", NULL, 0, 0, OPT(COUNT) | OPT(DURATION) | OPT(JSON), th_command_events,
     "Print events as they happen"},
    {"drain", NULL, 0, 0, OPT(WAIT) | OPT(DURATION) | OPT(CANCEL) | OPT(JSON), th_command_drain,
     "Refuse new rooms; calls go on"},
};

/* These need no daemon, and read their own command lines. */
static const struct {
    const char *name;
    int (*main)(int argc, char **argv);
    const char *summary;
} programs[] = {
    {"keygen", th_keygen_main, "Make the keys for a call"},
    {"endpoint", th_endpoint_main, "Join a call with a plain RTP program"},
};

struct synopsis {
    char text[64];
};

static struct synopsis synopsis(const struct command *command)
{
    static const char *const operands[] = {"", " ROOM", " ROOM PEER", " ROOM PEER SSRC"};
    struct synopsis line;
    snprintf(line.text, sizeof(line.text), "%s%s%s%s", command->name, command->action ? " " : "",
             command->action ? command->action : "",
             command->min_operands < command->max_operands ? " [ROOM]"
                                                           : operands[command->max_operands]);
    return line;
}

static void print_options(FILE *out, unsigned options)
{
    fputs("\nOptions:\n", out);
    for (int i = 0; i < TH_OPTIONS_END; i++) {
        const struct th_option_info *info = &th_option_info[i];
        if (!(options & 1U << i))
            continue;
        char usage[48];
        snprintf(usage, sizeof(usage), "%s %s", info->name, info->argument ? info->argument : "");
        fprintf(out, "  --%-26s %s\n", usage, info->help);
    }
}

/* Lists the commands that start with `name`, or all of them if it is NULL. */
static void print_overview(FILE *out, const char *name)
{
    fputs("Usage: twinhop COMMAND [OPTION...]\n\nCommands:\n", out);
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        if (!name || strcmp(name, commands[i].name) == 0)
            fprintf(out, "  %-35s %s\n", synopsis(&commands[i]).text, commands[i].summary);
    for (size_t i = 0; !name && i < COUNT_OF(programs); i++)
        fprintf(out, "  %-35s %s\n", programs[i].name, programs[i].summary);
    print_options(out, COMMON | OPT(JSON) | OPT(VERSION));
    fputs("\ntwinhop COMMAND --help lists a command's own options.\n"
          "Exit status: 0 done, 1 failed or refused, 2 wrong usage, 3 twinhopd not reachable.\n",
          out);
}

static enum th_exit take_operands(const struct command *command, struct th_invocation *call,
                                  int count, char **operands)
{
    if (count < command->min_operands || count > command->max_operands)
        return th_complain(TH_EXIT_USAGE, "usage: twinhop %s [OPTION...]", synopsis(command).text);
    for (int i = 0; i < count; i++)
        if (!*operands[i])
            return th_complain(TH_EXIT_USAGE, "%s: an operand is empty", synopsis(command).text);
    for (int i = 0; i < TH_OPTIONS_END; i++)
        if (call->options[i] && !((command->options | COMMON) & 1U << i))
            return th_complain(TH_EXIT_USAGE, "--%s is no option of \"%s\"", th_option_info[i].name,
                               synopsis(command).text);
    call->room = count > 0 ? operands[0] : NULL;
    call->peer = count > 1 ? operands[1] : NULL;
    return count > 2 ? th_parse_number("SSRC", operands[2], 0, UINT32_MAX, &call->ssrc)
                     : TH_EXIT_OK;
}

static enum th_exit run(const struct command *command, struct th_invocation *call, int count,
                        char **operands)
{
    if (call->options[TH_OPT_HELP]) {
        printf("Usage: twinhop %s [OPTION...]\n\n%s.\n", synopsis(command).text, command->summary);
        print_options(stdout, command->options | COMMON);
        return TH_EXIT_OK;
    }
    enum th_exit status = take_operands(command, call, count, operands);
    if (status != TH_EXIT_OK)
        return status;

    const char *socket = call->options[TH_OPT_SOCKET];
    if (!socket)
        socket = getenv("TWINHOP_SOCKET");
    json_set_alloc_funcs(th_allocate, th_release);
    call->client = th_client_new(socket && *socket ? socket : TH_DEFAULT_SOCKET);
    if (!call->client)
        return th_complain(TH_EXIT_FAILED, "libcurl could not start");
    status = command->run(call);
    th_client_free(call->client);
    return status;
}

static enum th_exit dispatch(struct th_invocation *call, int count, char **words)
{
    bool known = count == 0;
    for (size_t i = 0; count > 0 && i < COUNT_OF(commands); i++) {
        const struct command *command = &commands[i];
        if (strcmp(words[0], command->name) != 0)
            continue;
        known = true;
        if (!command->action)
            return run(command, call, count - 1, words + 1);
        if (count > 1 && strcmp(words[1], command->action) == 0)
            return run(command, call, count - 2, words + 2);
    }
    if (!known)
        return th_complain(TH_EXIT_USAGE, "unknown command \"%s\"; see twinhop --help", words[0]);
    if (count > 1)
        return th_complain(TH_EXIT_USAGE, "unknown command \"%s %s\"; see twinhop %s --help",
                           words[0], words[1], words[0]);
    bool asked = call->options[TH_OPT_HELP] != NULL;
    print_overview(asked ? stdout : stderr, count > 0 ? words[0] : NULL);
    return asked ? TH_EXIT_OK : TH_EXIT_USAGE;
}

/* A program reads only what follows its name. A wrapper may still put --socket or --json first. */
static int run_program(int (*program)(int, char **), const struct th_invocation *call, int argc,
                       char **argv)
{
    optind = 0;
    if (call->options[TH_OPT_HELP])
        return program(2, (char *[]){argv[0], "--help", NULL});
    for (int i = 0; i < TH_OPTIONS_END; i++)
        if (call->options[i] && i != TH_OPT_SOCKET && i != TH_OPT_JSON)
            return (int)th_complain(TH_EXIT_USAGE,
                                    "the options of %s go after its name, and --%s is before it",
                                    argv[0], th_option_info[i].name);
    return program(argc, argv);
}

static int start(int argc, char **argv)
{
    struct th_invocation call = {0};
    enum th_exit status = th_options_parse(&call, argc, argv, false);
    if (status != TH_EXIT_OK)
        return (int)status;
    if (call.options[TH_OPT_VERSION]) {
        puts("twinhop " TH_VERSION);
        return TH_EXIT_OK;
    }
    int first = optind;
    for (size_t i = 0; first < argc && i < COUNT_OF(programs); i++)
        if (strcmp(argv[first], programs[i].name) == 0)
            return run_program(programs[i].main, &call, argc - first, argv + first);
    status = th_options_parse(&call, argc, argv, true);
    return (int)(status != TH_EXIT_OK ? status : dispatch(&call, argc - optind, argv + optind));
}

int main(int argc, char **argv)
{
    /* Names are UTF-8 whatever the user's locale; without this one, non-ASCII is escaped. */
    setlocale(LC_CTYPE, "C.UTF-8");
    /* Keys pass through this process. */
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    int status = start(argc, argv);
    if ((fflush(stdout) != 0 || ferror(stdout)) && status == TH_EXIT_OK)
        return (int)th_complain(TH_EXIT_FAILED, "cannot write the output: %s", strerror(errno));
    return status;
}
