#include "rates.h"

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "text.h"

struct span {
    const json_t *before;
    const json_t *after;
    double seconds;
};

enum th_exit th_reading_take(struct th_client *client, struct th_reading *reading)
{
    *reading = (struct th_reading){0};
    enum th_exit status =
        th_client_get(client, (struct th_api_path){.tail = "stats"}, &reading->stats);
    reading->time = th_seconds_now();
    if (status == TH_EXIT_OK)
        status = th_client_get(client, (struct th_api_path){.tail = "rooms"}, &reading->rooms);
    if (status == TH_EXIT_OK)
        status = th_client_get(client, (struct th_api_path){.tail = "status"}, &reading->status);
    return status;
}

void th_reading_clear(struct th_reading *reading)
{
    json_decref(reading->status);
    json_decref(reading->stats);
    json_decref(reading->rooms);
    *reading = (struct th_reading){0};
}

static struct span member(struct span span, const char *key)
{
    return (struct span){json_object_get(span.before, key), json_object_get(span.after, key),
                         span.seconds};
}

/* A counter falls when the daemon restarts, and a room's when a peer leaves. */
static double rate(struct span span, const char *key)
{
    json_int_t change = th_json_integer(span.after, key) - th_json_integer(span.before, key);
    return change > 0 ? (double)change / span.seconds : 0;
}

static json_t *with_traffic(json_t *object, struct span span)
{
    json_object_set_new(object, "rx_pps", json_real(rate(span, "rx_packets")));
    json_object_set_new(object, "tx_pps", json_real(rate(span, "tx_packets")));
    json_object_set_new(object, "rx_bps", json_real(8 * rate(span, "rx_bytes")));
    json_object_set_new(object, "tx_bps", json_real(8 * rate(span, "tx_bytes")));
    return object;
}

static json_t *worker_rates(struct span workers)
{
    json_t *rates = json_array();
    for (size_t i = 0; i < json_array_size(workers.after); i++) {
        struct span worker = {json_array_get(workers.before, i), json_array_get(workers.after, i),
                              workers.seconds};
        json_array_append_new(
            rates, json_pack("{sfsfsf}", "load", fmin(1, rate(worker, "busy_ns") / 1e9), "rx_pps",
                             rate(worker, "rx_packets"), "tx_pps", rate(worker, "tx_packets")));
    }
    return rates;
}

struct ranked {
    double rate;
    double size; /* decides between equal rates; then the name does */
    const char *name;
    json_t *row;
};

static int busiest_first(const void *left, const void *right)
{
    const struct ranked *a = left;
    const struct ranked *b = right;
    if (a->rate != b->rate)
        return a->rate > b->rate ? -1 : 1;
    if (a->size != b->size)
        return a->size > b->size ? -1 : 1;
    return strverscmp(a->name, b->name);
}

/* Takes over `rows`. */
static json_t *rank(struct th_buffer rows, size_t limit)
{
    struct ranked *ranked = (struct ranked *)rows.data;
    size_t count = rows.len / sizeof(*ranked);
    if (count > 0)
        qsort(ranked, count, sizeof(*ranked), busiest_first);
    json_t *array = json_array();
    for (size_t i = 0; i < count; i++) {
        if (i < limit)
            json_array_append(array, ranked[i].row);
        json_decref(ranked[i].row);
    }
    th_release(rows.data);
    return array;
}

static json_t *room_rates(struct span rooms)
{
    struct th_buffer rows = {0};
    const char *name;
    json_t *room;
    json_object_foreach ((json_t *)rooms.after, name, room) {
        struct span span = member(rooms, name);
        json_t *row = json_pack("{sssIsI}", "name", name, "peers", th_json_integer(room, "peers"),
                                "worker", th_json_integer(room, "worker"));
        struct ranked ranked = {rate(span, "rx_packets") + rate(span, "tx_packets"),
                                th_json_number(room, "peers"), name, with_traffic(row, span)};
        th_buffer_append(&rows, &ranked, sizeof(ranked));
    }
    return rank(rows, TH_RATES_ROOMS_MAX);
}

/* The room with the lowest estimate comes first, and those that have none yet come last. */
static json_t *adaptive_rooms(const json_t *rooms)
{
    struct th_buffer rows = {0};
    const char *name;
    json_t *room;
    json_object_foreach ((json_t *)rooms, name, room) {
        json_t *adaptive = json_object_get(room, "adaptive");
        if (!adaptive)
            continue;
        const json_t *slowest = json_object_get(adaptive, "slowest");
        struct ranked ranked = {slowest ? -th_json_number(slowest, "estimate_bps") : -INFINITY,
                                th_json_number(adaptive, "peers"), name,
                                json_pack("{ss}", "name", name)};
        json_object_update(ranked.row, adaptive);
        th_buffer_append(&rows, &ranked, sizeof(ranked));
    }
    return rank(rows, TH_RATES_ROOMS_MAX);
}

static void add_drops(struct th_buffer *rows, struct span drops)
{
    const char *reason;
    json_t *total;
    json_object_foreach ((json_t *)drops.after, reason, total) {
        if (json_integer_value(total) == 0)
            continue;
        double pps = rate(drops, reason);
        struct ranked ranked = {
            pps, json_number_value(total), reason,
            json_pack("{sssfsO}", "reason", reason, "pps", pps, "total", total)};
        th_buffer_append(rows, &ranked, sizeof(ranked));
    }
}

json_t *th_rates_between(const struct th_reading *before, const struct th_reading *after)
{
    double seconds = after->time - before->time;
    struct span stats = {before->stats, after->stats, seconds};
    struct span rooms = {before->rooms, after->rooms, seconds};
    struct th_buffer drops = {0};
    add_drops(&drops, member(stats, "drops"));
    add_drops(&drops, member(stats, "port"));

    json_t *rates = json_pack("{sfsOsO*}", "interval_s", seconds, "status", after->status, "mbufs",
                              json_object_get(after->stats, "mbufs"));
    with_traffic(rates, stats);
    json_object_set_new(rates, "workers", worker_rates(member(stats, "workers")));
    json_object_set_new(rates, "rooms", room_rates(member(rooms, "rooms")));
    json_object_set_new(rates, "adaptive", adaptive_rooms(json_object_get(after->rooms, "rooms")));
    json_object_set_new(rates, "drops", rank(drops, SIZE_MAX));
    return rates;
}
