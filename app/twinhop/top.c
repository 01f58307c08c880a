/* twinhop top */
#include <math.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#include "command.h"
#include "rates.h"
#include "table.h"
#include "text.h"

#define BAR_WIDTH 20
#define PLAIN_ROOMS 10
/* The lines that the summary, each table's blank line and headings, and the cursor take. */
#define FIXED_LINES 10
/* Those of the table of adaptive peers, which is left out if there are none. */
#define ADAPTIVE_LINES 2

struct layout {
    size_t workers;
    size_t rooms;
    size_t adaptive;
    size_t drops;
};

static void add_rate(struct th_table *table, const json_t *row, const char *key)
{
    th_table_add(table, "%s", th_text_scaled(th_json_number(row, key)).text);
}

static void print_summary(const json_t *rates)
{
    const json_t *status = json_object_get(rates, "status");
    const json_t *mbufs = json_object_get(rates, "mbufs");
    char line[256];
    snprintf(line, sizeof(line), "twinhopd %s on %s, %s (%s), up %s%s%s",
             th_json_text(status, "version"), th_json_text(status, "port_driver"),
             th_json_text(status, "crypto_driver"), th_json_text(status, "instruction_set"),
             th_text_duration(th_json_integer(status, "uptime_s")).text,
             json_is_true(json_object_get(status, "draining")) ? ", DRAINING" : "",
             json_is_false(json_object_get(status, "link_up")) ? ", LINK DOWN" : "");
    th_text_print(stdout, line);
    printf("\nRooms %.0f   Peers %.0f   Streams %.0f   Buffers in use %.0f of %.0f\n",
           th_json_number(status, "rooms"), th_json_number(status, "peers"),
           th_json_number(status, "streams"), th_json_number(mbufs, "in_use"),
           th_json_number(mbufs, "total"));
    printf("In %s packets/s, %s bit/s   Out %s packets/s, %s bit/s\n",
           th_text_scaled(th_json_number(rates, "rx_pps")).text,
           th_text_scaled(th_json_number(rates, "rx_bps")).text,
           th_text_scaled(th_json_number(rates, "tx_pps")).text,
           th_text_scaled(th_json_number(rates, "tx_bps")).text);
}

static void print_workers(const json_t *workers, size_t count)
{
    struct th_table table = {.headings = {"WORKER", ">LOAD", "", ">IN PKT/S", ">OUT PKT/S"}};
    for (size_t i = 0; i < count; i++) {
        const json_t *worker = json_array_get(workers, i);
        double load = th_json_number(worker, "load");
        char bar[BAR_WIDTH + 1] = "";
        memset(bar, '|', (size_t)lround(load * BAR_WIDTH));
        th_table_add(&table, "%zu", i);
        th_table_add(&table, "%5.1f%%", 100 * load);
        th_table_add(&table, "[%-*s]", BAR_WIDTH, bar);
        add_rate(&table, worker, "rx_pps");
        add_rate(&table, worker, "tx_pps");
    }
    th_table_print(&table);
}

static void print_rooms(const json_t *rooms, size_t count)
{
    /* The name comes last, so that a long one pushes no figure off the screen. */
    struct th_table table = {.headings = {">IN PKT/S", ">OUT PKT/S", ">IN BIT/S", ">OUT BIT/S",
                                          ">PEERS", ">WORKER", "ROOM"}};
    for (size_t i = 0; i < count; i++) {
        const json_t *room = json_array_get(rooms, i);
        add_rate(&table, room, "rx_pps");
        add_rate(&table, room, "tx_pps");
        add_rate(&table, room, "rx_bps");
        add_rate(&table, room, "tx_bps");
        th_table_add_json(&table, json_object_get(room, "peers"));
        th_table_add_json(&table, json_object_get(room, "worker"));
        th_table_add_json(&table, json_object_get(room, "name"));
    }
    th_table_print(&table);
}

/* For example "0:2 2:5", if two videos go out in layer 0 and five in layer 2. */
static void add_layers(struct th_table *table, const json_t *videos)
{
    char text[256] = " -";
    size_t len = 0;
    for (size_t layer = 0; layer < json_array_size(videos) && len < sizeof(text); layer++) {
        json_int_t count = json_integer_value(json_array_get(videos, layer));
        if (count)
            len += (size_t)snprintf(text + len, sizeof(text) - len, " %zu:%" JSON_INTEGER_FORMAT,
                                    layer, count);
    }
    th_table_add(table, "%s", text + 1);
}

static void print_adaptive(const json_t *rooms, size_t count)
{
    struct th_table table = {.headings = {">ADAPTIVE", "LAYER:VIDEOS", ">PAUSED", ">LOWEST BIT/S",
                                          "ROOM (SLOWEST PEER)"}};
    for (size_t i = 0; i < count; i++) {
        const json_t *room = json_array_get(rooms, i);
        const json_t *slowest = json_object_get(room, "slowest");
        th_table_add_json(&table, json_object_get(room, "peers"));
        add_layers(&table, json_object_get(room, "videos_by_layer"));
        th_table_add_json(&table, json_object_get(room, "videos_paused"));
        if (slowest) {
            add_rate(&table, slowest, "estimate_bps");
            th_table_add(&table, "%s (%s)", th_json_text(room, "name"),
                         th_json_text(slowest, "peer"));
        } else {
            th_table_add(&table, "-");
            th_table_add_json(&table, json_object_get(room, "name"));
        }
    }
    th_table_print(&table);
}

static void print_drops(const json_t *drops, size_t count)
{
    if (json_array_size(drops) == 0) {
        puts("No drops");
        return;
    }
    struct th_table table = {.headings = {"DROP REASON", ">PKT/S", ">TOTAL"}};
    for (size_t i = 0; i < count; i++) {
        const json_t *drop = json_array_get(drops, i);
        th_table_add_json(&table, json_object_get(drop, "reason"));
        add_rate(&table, drop, "pps");
        th_table_add_json(&table, json_object_get(drop, "total"));
    }
    th_table_print(&table);
}

static size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* Shares the terminal's lines among the tables, one at a time. */
static struct layout fit(struct layout wanted)
{
    struct winsize size = {0};
    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) != 0 || size.ws_row == 0)
        size.ws_row = 24;
    size_t fixed = FIXED_LINES + (wanted.adaptive ? ADAPTIVE_LINES : 0);
    struct layout given = {0};
    for (size_t most = 1; most <= size.ws_row; most++) {
        struct layout next = {smaller(wanted.workers, most), smaller(wanted.rooms, most),
                              smaller(wanted.adaptive, most), smaller(wanted.drops, most)};
        if (most > 1 &&
            fixed + next.workers + next.rooms + next.adaptive + next.drops > size.ws_row)
            break;
        given = next;
    }
    return given;
}

static void print_report(const json_t *rates, bool live)
{
    const json_t *workers = json_object_get(rates, "workers");
    const json_t *rooms = json_object_get(rates, "rooms");
    const json_t *adaptive = json_object_get(rates, "adaptive");
    const json_t *drops = json_object_get(rates, "drops");
    struct layout rows = {json_array_size(workers), json_array_size(rooms),
                          json_array_size(adaptive), json_array_size(drops)};
    if (live) {
        rows = fit(rows);
        /* Move the cursor home, clear the screen, and cut long lines instead of wrapping them. */
        fputs("\033[H\033[J\033[?7l", stdout);
    } else {
        rows.rooms = smaller(rows.rooms, PLAIN_ROOMS);
        rows.adaptive = smaller(rows.adaptive, PLAIN_ROOMS);
    }
    print_summary(rates);
    putchar('\n');
    print_workers(workers, rows.workers);
    putchar('\n');
    print_rooms(rooms, rows.rooms);
    putchar('\n');
    if (rows.adaptive) {
        print_adaptive(adaptive, rows.adaptive);
        putchar('\n');
    }
    print_drops(drops, rows.drops);
    fputs(live ? "\033[?7h" : "\n", stdout);
}

/* Returns false if the user wants to stop. */
static bool wait_until(double deadline, bool live)
{
    struct termios saved;
    bool keys =
        live && tcgetpgrp(STDIN_FILENO) == getpgrp() && tcgetattr(STDIN_FILENO, &saved) == 0;
    if (keys) {
        struct termios unbuffered = saved;
        unbuffered.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
        tcsetattr(STDIN_FILENO, TCSANOW, &unbuffered);
    }
    bool quit = false;
    while (!quit && !th_interrupted() && th_seconds_now() < deadline) {
        struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};
        char key;
        if (poll(&input, keys, (int)fmax(1, (deadline - th_seconds_now()) * 1000)) > 0)
            quit = read(STDIN_FILENO, &key, 1) != 1 || key == 'q';
    }
    if (keys)
        tcsetattr(STDIN_FILENO, TCSANOW, &saved);
    return !quit && !th_interrupted();
}

static bool can_redraw(void)
{
    const char *terminal = getenv("TERM");
    return isatty(STDOUT_FILENO) && terminal && strcmp(terminal, "dumb") != 0;
}

enum th_exit th_command_top(const struct th_invocation *call)
{
    bool json = call->options[TH_OPT_JSON] != NULL;
    bool live = !json && can_redraw();
    uint32_t count = live ? UINT32_MAX : 1;
    double interval = 1;
    if (th_option_count(call, &count) || th_option_seconds(call, TH_OPT_INTERVAL, &interval))
        return TH_EXIT_USAGE;
    /* Each report is one write, so that the screen does not flicker. */
    static char output[1 << 16];
    setvbuf(stdout, output, _IOFBF, sizeof(output));
    th_catch_interrupts();

    struct th_reading before;
    enum th_exit status = th_reading_take(call->client, &before);
    while (status == TH_EXIT_OK && count-- > 0 && wait_until(before.time + interval, live)) {
        struct th_reading after;
        status = th_reading_take(call->client, &after);
        json_t *rates = status == TH_EXIT_OK ? th_rates_between(&before, &after) : NULL;
        if (rates && json)
            th_text_print_json(rates, true);
        else if (rates)
            print_report(rates, live);
        json_decref(rates);
        th_reading_clear(&before);
        before = after;
        if (fflush(stdout) != 0)
            break;
    }
    th_reading_clear(&before);
    return status;
}
