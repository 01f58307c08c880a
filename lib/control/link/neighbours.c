#include "control/link/neighbours.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <sys/random.h>

#define BUCKET_BITS 16
#define WHEEL_SLOTS 2048 /* more ticks than the longest wait */
#define FIRST_RETRY_MS 240
#define DOUBLINGS 4
#define DIRECT_REQUESTS 2 /* to the known MAC, before asking everyone */
#define UNANSWERED_MAX 4  /* requests, after which a MAC and its held datagrams are given up */
#define NOTIFY_BATCH 256

struct held {
    STAILQ_ENTRY(held) next;
    struct th_address to;
    size_t len;
    uint8_t data[];
};

TAILQ_HEAD(queue, th_neighbour);

struct th_neighbour {
    LIST_ENTRY(th_neighbour) in_bucket;
    TAILQ_ENTRY(th_neighbour) in_schedule;
    TAILQ_ENTRY(th_neighbour) in_unwatched;
    TAILQ_ENTRY(th_neighbour) in_changed;
    struct queue *schedule; /* a slot of the wheel, or `due` */
    struct th_link_watch *informed;
    struct th_link_watch *uninformed;
    STAILQ_HEAD(, held) held;
    unsigned held_count;
    unsigned unanswered;
    struct th_address address;
    uint8_t mac[TH_MAC_LEN];
    bool known;
    bool changed;
};

struct th_neighbours {
    struct th_neighbours_io io;
    uint64_t hash_key[5];
    unsigned now; /* in ticks */
    unsigned requests_left;
    unsigned unwatched_count;
    unsigned held_count;
    struct queue due;
    struct queue unwatched; /* oldest first */
    struct queue changed;   /* those with uninformed watchers */
    struct queue wheel[WHEEL_SLOTS];
    LIST_HEAD(, th_neighbour) buckets[1 << BUCKET_BITS];
};

/* Multiply-shift with a secret key, so that a sender cannot choose addresses that collide. */
static size_t bucket_of(const struct th_neighbours *table, const struct th_address *hop)
{
    uint64_t hash = table->hash_key[4];
    for (size_t i = 0; i < 4; i++)
        hash += table->hash_key[i] * th_load32(hop->ip + 4 * i);
    return hash >> (64 - BUCKET_BITS);
}

static struct th_neighbour *look_up(const struct th_neighbours *table, const struct th_address *hop)
{
    struct th_neighbour *neighbour = LIST_FIRST(&table->buckets[bucket_of(table, hop)]);
    while (neighbour && !th_address_same_ip(&neighbour->address, hop))
        neighbour = LIST_NEXT(neighbour, in_bucket);
    return neighbour;
}

static bool is_watched(const struct th_neighbour *neighbour)
{
    return neighbour->informed || neighbour->uninformed;
}

static void move_to(struct th_neighbour *neighbour, struct queue *schedule)
{
    if (neighbour->schedule)
        TAILQ_REMOVE(neighbour->schedule, neighbour, in_schedule);
    neighbour->schedule = schedule;
    if (schedule)
        TAILQ_INSERT_TAIL(schedule, neighbour, in_schedule);
}

static void wait_for(struct th_neighbours *table, struct th_neighbour *neighbour, unsigned ms)
{
    move_to(neighbour, &table->wheel[(table->now + TH_LINK_TICKS(ms)) % WHEEL_SLOTS]);
}

static void set_changed(struct th_neighbours *table, struct th_neighbour *neighbour, bool changed)
{
    if (neighbour->changed)
        TAILQ_REMOVE(&table->changed, neighbour, in_changed);
    neighbour->changed = changed;
    if (changed)
        TAILQ_INSERT_TAIL(&table->changed, neighbour, in_changed);
}

/* Sends the held datagrams if the MAC is known, and drops them if not. */
static void release_held(struct th_neighbours *table, struct th_neighbour *neighbour)
{
    for (struct held *held = STAILQ_FIRST(&neighbour->held), *next; held; held = next) {
        next = STAILQ_NEXT(held, next);
        if (neighbour->known)
            table->io.send(table->io.context, &held->to, neighbour->mac, held->data, held->len);
        free(held);
    }
    STAILQ_INIT(&neighbour->held);
    table->held_count -= neighbour->held_count;
    neighbour->held_count = 0;
}

static void forget(struct th_neighbours *table, struct th_neighbour *neighbour)
{
    release_held(table, neighbour);
    move_to(neighbour, NULL);
    set_changed(table, neighbour, false);
    TAILQ_REMOVE(&table->unwatched, neighbour, in_unwatched);
    table->unwatched_count--;
    LIST_REMOVE(neighbour, in_bucket);
    free(neighbour);
}

static void add_unwatched(struct th_neighbours *table, struct th_neighbour *neighbour)
{
    if (table->unwatched_count == TH_UNWATCHED_MAX)
        forget(table, TAILQ_FIRST(&table->unwatched));
    TAILQ_INSERT_TAIL(&table->unwatched, neighbour, in_unwatched);
    table->unwatched_count++;
}

/* A new entry has no schedule yet. */
static struct th_neighbour *find_or_add(struct th_neighbours *table, const struct th_address *hop)
{
    struct th_neighbour *neighbour = look_up(table, hop);
    if (neighbour)
        return neighbour;
    neighbour = calloc(1, sizeof(*neighbour));
    if (!neighbour)
        return NULL;
    neighbour->address = *hop;
    STAILQ_INIT(&neighbour->held);
    add_unwatched(table, neighbour);
    LIST_INSERT_HEAD(&table->buckets[bucket_of(table, hop)], neighbour, in_bucket);
    return neighbour;
}

static void ask(struct th_neighbours *table, struct th_neighbour *neighbour)
{
    unsigned unanswered = neighbour->unanswered++;
    table->requests_left--;
    wait_for(table, neighbour, FIRST_RETRY_MS << (unanswered < DOUBLINGS ? unanswered : DOUBLINGS));
    bool direct = neighbour->known && unanswered < DIRECT_REQUESTS;
    table->io.solicit(table->io.context, &neighbour->address, direct ? neighbour->mac : NULL);
}

static void start_asking(struct th_neighbours *table, struct th_neighbour *neighbour)
{
    if (neighbour->schedule)
        return;
    if (table->requests_left)
        ask(table, neighbour);
    else
        move_to(neighbour, &table->due);
}

static void unlink_watch(struct th_link_watch *watch)
{
    *watch->previous = watch->next;
    if (watch->next)
        watch->next->previous = watch->previous;
}

static void link_watch(struct th_link_watch **list, struct th_link_watch *watch)
{
    watch->next = *list;
    watch->previous = list;
    if (watch->next)
        watch->next->previous = &watch->next;
    *list = watch;
}

static void move_watch(struct th_link_watch **list, struct th_link_watch *watch)
{
    unlink_watch(watch);
    link_watch(list, watch);
}

struct th_neighbours *th_neighbours_new(const struct th_neighbours_io *io)
{
    struct th_neighbours *table = calloc(1, sizeof(*table));
    if (!table || getrandom(table->hash_key, sizeof(table->hash_key), 0) < 0) {
        free(table);
        return NULL;
    }
    table->io = *io;
    table->requests_left = TH_REQUESTS_PER_TICK;
    TAILQ_INIT(&table->due);
    TAILQ_INIT(&table->unwatched);
    TAILQ_INIT(&table->changed);
    for (size_t i = 0; i < WHEEL_SLOTS; i++)
        TAILQ_INIT(&table->wheel[i]);
    return table;
}

void th_neighbours_free(struct th_neighbours *table)
{
    for (size_t i = 0; table && i < 1 << BUCKET_BITS; i++) {
        for (struct th_neighbour *entry = LIST_FIRST(&table->buckets[i]), *next; entry;
             entry = next) {
            next = LIST_NEXT(entry, in_bucket);
            release_held(table, entry);
            free(entry);
        }
    }
    free(table);
}

const uint8_t *th_neighbours_find(const struct th_neighbours *table, const struct th_address *hop)
{
    const struct th_neighbour *neighbour = look_up(table, hop);
    return neighbour && neighbour->known ? neighbour->mac : NULL;
}

int th_neighbours_watch(struct th_neighbours *table, struct th_link_watch *watch,
                        const struct th_address *hop)
{
    if (watch->neighbour && th_address_same_ip(&watch->neighbour->address, hop))
        return 0;
    th_neighbours_unwatch(table, watch);
    struct th_neighbour *neighbour = find_or_add(table, hop);
    if (!neighbour)
        return -ENOMEM;
    if (!is_watched(neighbour)) {
        TAILQ_REMOVE(&table->unwatched, neighbour, in_unwatched);
        table->unwatched_count--;
    }
    watch->neighbour = neighbour;
    link_watch(&neighbour->informed, watch);
    /* A new peer should not wait out the back-off that an earlier one ran up. */
    if (!neighbour->known && neighbour->unanswered > UNANSWERED_MAX) {
        neighbour->unanswered = 0;
        move_to(neighbour, NULL);
    }
    start_asking(table, neighbour);
    return 0;
}

void th_neighbours_unwatch(struct th_neighbours *table, struct th_link_watch *watch)
{
    struct th_neighbour *neighbour = watch->neighbour;
    if (!neighbour)
        return;
    unlink_watch(watch);
    watch->neighbour = NULL;
    if (!is_watched(neighbour))
        add_unwatched(table, neighbour);
}

int th_neighbours_hold(struct th_neighbours *table, const struct th_address *hop,
                       const struct th_address *to, const uint8_t *data, size_t len)
{
    if (table->held_count == TH_HELD_MAX)
        return -ENOBUFS;
    struct held *held = malloc(sizeof(*held) + len);
    struct th_neighbour *neighbour = held ? find_or_add(table, hop) : NULL;
    if (!neighbour || neighbour->held_count == TH_HELD_PER_NEIGHBOUR) {
        free(held);
        return neighbour ? -ENOBUFS : -ENOMEM;
    }
    *held = (struct held){.to = *to, .len = len};
    memcpy(held->data, data, len);
    STAILQ_INSERT_TAIL(&neighbour->held, held, next);
    neighbour->held_count++;
    table->held_count++;
    start_asking(table, neighbour);
    return 0;
}

void th_neighbours_learn(struct th_neighbours *table, const struct th_mac_binding *binding)
{
    struct th_neighbour *neighbour =
        binding->asks ? find_or_add(table, &binding->address) : look_up(table, &binding->address);
    if (!neighbour)
        return;
    if (!neighbour->known || memcmp(neighbour->mac, binding->mac, TH_MAC_LEN) != 0) {
        if (neighbour->known && !binding->overrides)
            return;
        memcpy(neighbour->mac, binding->mac, TH_MAC_LEN);
        neighbour->known = true;
        while (neighbour->informed)
            move_watch(&neighbour->uninformed, neighbour->informed);
        set_changed(table, neighbour, true);
        release_held(table, neighbour);
    }
    neighbour->unanswered = 0;
    wait_for(table, neighbour, TH_NEIGHBOUR_REFRESH_MS);
}

void th_neighbours_recheck(struct th_neighbours *table, const struct th_address *hop)
{
    struct th_neighbour *neighbour = look_up(table, hop);
    if (neighbour && neighbour->unanswered == 0)
        move_to(neighbour, &table->due);
}

bool th_neighbours_notify(struct th_neighbours *table)
{
    for (unsigned i = 0; i < NOTIFY_BATCH; i++) {
        struct th_neighbour *neighbour = TAILQ_FIRST(&table->changed);
        if (!neighbour)
            return false;
        struct th_link_watch *watch = neighbour->uninformed;
        set_changed(table, neighbour, watch != NULL);
        if (!watch)
            continue;
        /* The call may watch and unwatch, so the lists are in order before it. */
        move_watch(&neighbour->informed, watch);
        if (watch->changed(watch, neighbour->mac) != 0 && watch->neighbour == neighbour) {
            move_watch(&neighbour->uninformed, watch);
            return false;
        }
    }
    return true;
}

static void make_due(struct th_neighbours *table, struct queue *slot)
{
    while (!TAILQ_EMPTY(slot))
        move_to(TAILQ_FIRST(slot), &table->due);
}

void th_neighbours_tick(struct th_neighbours *table)
{
    table->requests_left = TH_REQUESTS_PER_TICK;
    make_due(table, &table->wheel[++table->now % WHEEL_SLOTS]);
    for (struct th_neighbour *neighbour = TAILQ_FIRST(&table->due), *next;
         neighbour && table->requests_left; neighbour = next) {
        next = TAILQ_NEXT(neighbour, in_schedule);
        if (neighbour->unanswered >= UNANSWERED_MAX) {
            neighbour->known = false;
            release_held(table, neighbour);
        }
        if (is_watched(neighbour) || neighbour->held_count)
            ask(table, neighbour);
        else
            forget(table, neighbour);
    }
}

void th_neighbours_refresh(struct th_neighbours *table)
{
    for (size_t i = 0; i < WHEEL_SLOTS; i++)
        make_due(table, &table->wheel[i]);
    struct th_neighbour *neighbour;
    TAILQ_FOREACH (neighbour, &table->due, in_schedule)
        neighbour->unanswered = 0;
}
