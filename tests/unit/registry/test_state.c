/* The state when nothing harms its files: restarts, crashes, bounds and a full disk. */
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "entries.h"

static unsigned mode_of(const char *dir, const char *name)
{
    struct stat info = {0};
    stat(scratch_path(dir, name), &info);
    return info.st_mode & 0777;
}

static void is_private_and_locked(void)
{
    const char *dir = scratch_new();
    mkdir(dir, 0755);
    struct th_state *state = open_state(dir, BOOT);
    CU_ASSERT_EQUAL(mode_of(dir, "."), 0700);
    CU_ASSERT_EQUAL(mode_of(dir, "journal"), 0600);
    CU_ASSERT_EQUAL(mode_of(dir, "marks"), 0600);

    struct th_state *second;
    CU_ASSERT(th_state_open(&second, dir, &fault) < 0);
    CU_ASSERT_STRING_EQUAL(fault.code, "state_locked");
    th_state_close(state);
    th_state_close(open_state(dir, BOOT));
}

static void checksum_is_crc32c(void)
{
    _Alignas(8) char text[] = " 123456789";
    CU_ASSERT_EQUAL(~th_disk_crc(UINT32_MAX, text + 1, 9), 0xe3069283);
}

static void a_mark_has_one_holder(void)
{
    struct th_state *state = open_state(scratch_new(), BOOT);
    struct th_key_marks *marks = put_entry(state, NULL, 1)->marks[TH_TX];
    struct th_mark *mark, *other;
    CU_ASSERT_FATAL(th_key_marks_hold(marks, TH_MARK_RTP, 0, &mark, &fault) == 0);
    CU_ASSERT_EQUAL(th_key_marks_hold(marks, TH_MARK_RTP, 0, &other, &fault), -EBUSY);
    CU_ASSERT_FATAL(th_key_marks_hold(marks, TH_MARK_RTCP, 0, &other, &fault) == 0);
    CU_ASSERT(other != mark && th_mark_valid(mark) && th_mark_load(mark) == 0);

    /* The file grows, and the mark stays where it is. */
    for (uint32_t ssrc = 1; ssrc <= 20000; ssrc++)
        set_mark(marks, ssrc, ssrc % 2 ? ssrc : 0);
    th_mark_store(mark, 77);
    th_key_marks_release(marks, TH_MARK_RTP, 0);
    CU_ASSERT_EQUAL(get_mark(marks, 0), 77);
    CU_ASSERT_EQUAL(marks->count, 10002);
    for (uint32_t ssrc = 1; ssrc <= 20000; ssrc++)
        CU_ASSERT_EQUAL(get_mark(marks, ssrc), ssrc % 2 ? ssrc : 0);
    th_state_close(state);
}

static void survives_a_crash_and_a_clean_reboot(void)
{
    const char *dir = scratch_new();
    struct th_state *state = open_state(dir, BOOT);
    struct th_entry *entry = put_entry(state, put_entry(state, NULL, 1), 2);
    erase_entry(state, put_entry(state, NULL, 3));
    struct th_mark *mark;
    CU_ASSERT_FATAL(th_key_marks_hold(entry->marks[TH_TX], TH_MARK_RTP, 5, &mark, &fault) == 0);
    th_mark_store(mark, UINT64_C(1) << 48);
    const char *crashed = scratch_copy(dir);
    th_state_close(state);

    const char *cases[][2] = {{crashed, BOOT}, {dir, REBOOT}, {crashed, REBOOT}};
    for (size_t i = 0; i < UNIT_COUNT(cases); i++) {
        state = open_state(cases[i][0], cases[i][1]);
        CU_ASSERT(keys_are(state, 1, TH_KEY_RETIRED) && keys_are(state, 3, TH_KEY_RETIRED));
        CU_ASSERT_FATAL(keys_are(state, 2, TH_KEY_IN_USE));
        CU_ASSERT_EQUAL(get_mark(find_entry(state, 2)->marks[TH_TX], 5), UINT64_C(1) << 48);
        CU_ASSERT_EQUAL(state->entries.count, 1);
        th_state_close(state);
    }
}

static void a_failed_change_burns_no_key(void)
{
    const char *dir = scratch_new();
    struct th_state *state = open_state(dir, BOOT);
    struct th_entry *entry = put_entry(state, NULL, 1);
    struct th_key_marks *marks[TH_DIRECTIONS];
    th_state_reserve_key(state, 4, &marks[TH_RX], &fault);
    th_state_reserve_key(state, 5, &marks[TH_TX], &fault);
    const char *claimed = scratch_copy(dir);
    CU_ASSERT_EQUAL(th_state_stage(state, entry, marks, "x", 1, &fault), 0);
    const char *staged = scratch_copy(dir);
    th_state_abort(state);
    th_state_cancel_key(marks[TH_RX]);
    th_state_cancel_key(marks[TH_TX]);
    const char *aborted = scratch_copy(dir);
    th_state_close(state);

    const char *dirs[] = {claimed, aborted, dir, staged};
    for (size_t i = 0; i < UNIT_COUNT(dirs); i++) {
        state = open_state(dirs[i], BOOT);
        CU_ASSERT(keys_are(state, 1, dirs[i] == staged ? TH_KEY_RETIRED : TH_KEY_IN_USE));
        CU_ASSERT(keys_are(state, 2, dirs[i] == staged ? TH_KEY_IN_USE : TH_KEY_NEW));
        th_state_close(state);
    }
}

/* What the child had finished when it was killed. */
struct progress {
    _Atomic uint64_t keys;
    _Atomic uint64_t mark;
};

static void churn(const char *dir, struct progress *progress)
{
    struct th_state *state = open_state(dir, BOOT);
    struct th_key_marks *marks = find_entry(state, 1)->marks[TH_TX];
    for (uint64_t n = progress->keys + 2; n < 1000000; n++) {
        struct th_entry *entry = put_entry(state, NULL, n);
        progress->keys = n;
        for (uint32_t ssrc = 0; ssrc < 200; ssrc++)
            set_mark(marks, ssrc + 100, 0);
        set_mark(entry->marks[TH_TX], 1, 1);
        set_mark(marks, 1, n);
        progress->mark = n;
        erase_entry(state, entry);
        if (n % 16 == 0)
            th_store_compact(state);
    }
    _exit(1);
}

static void kill_9_at_any_moment_loses_nothing(void)
{
    const char *dir = scratch_new();
    struct th_state *state = open_state(dir, BOOT);
    put_entry(state, NULL, 1);
    th_state_close(state);
    struct progress *progress =
        mmap(NULL, sizeof(*progress), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    uint64_t seed = 1;
    for (unsigned round = 0; round < 200 || !progress->mark; round++) {
        pid_t child = fork();
        CU_ASSERT_FATAL(child >= 0);
        if (child == 0)
            churn(dir, progress);
        usleep(unit_random(&seed) % 4000);
        kill(child, SIGKILL);
        int status;
        waitpid(child, &status, 0);
        CU_ASSERT_FATAL(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);

        const char *copy = scratch_copy(dir);
        state = open_state(copy, BOOT);
        CU_ASSERT_FATAL(keys_are(state, 1, TH_KEY_IN_USE) && !th_state_lost_records(state));
        CU_ASSERT(get_mark(find_entry(state, 1)->marks[TH_TX], 1) >= progress->mark);
        CU_ASSERT_EQUAL(state->ledger.keys.count, 2 * state->entries.count);
        CU_ASSERT(!progress->keys || th_state_key_status(state, 2 * progress->keys) != TH_KEY_NEW);
        if (!keys_are(state, progress->keys + 2, TH_KEY_NEW))
            progress->keys += 2;
        else if (progress->keys && !keys_are(state, progress->keys + 1, TH_KEY_NEW))
            progress->keys += 1;
        th_state_close(state);
        scratch_remove(copy);
    }
    munmap(progress, sizeof(*progress));
}

static void a_key_remembers_a_bounded_number_of_ssrcs(void)
{
    struct th_state *state = open_state(scratch_new(), BOOT);
    struct th_key_marks *marks = put_entry(state, NULL, 1)->marks[TH_TX];
    struct th_mark *mark;
    CU_ASSERT_EQUAL(th_key_marks_hold(marks, TH_MARK_TOTAL, 0, &mark, &fault), 0);
    for (uint32_t ssrc = 0; ssrc < TH_KEY_SSRCS_MAX; ssrc++)
        set_mark(marks, ssrc, 1);
    CU_ASSERT(th_key_marks_hold(marks, TH_MARK_RTP, TH_KEY_SSRCS_MAX, &mark, &fault) < 0);
    CU_ASSERT_STRING_EQUAL(fault.code, "too_many_ssrcs");
    CU_ASSERT_EQUAL(th_key_marks_hold(marks, TH_MARK_RTP, 7, &mark, &fault), 0);
    CU_ASSERT_EQUAL(th_key_marks_hold(marks, TH_MARK_RTCP, 0, &mark, &fault), 0);
    th_state_close(state);
}

static uint64_t first_index(struct th_key_marks *marks, uint32_t ssrc)
{
    struct th_mark *mark = NULL;
    CU_ASSERT_FATAL(th_key_marks_hold(marks, TH_MARK_RTP, ssrc, &mark, &fault) == 0);
    uint64_t value = th_mark_load(mark);
    th_key_marks_release(marks, TH_MARK_RTP, ssrc);
    return value;
}

static uint64_t used_by(uint32_t ssrc)
{
    return 1 + ssrc * UINT64_C(7919) % 1000;
}

static void a_sending_key_takes_any_number_of_ssrcs_and_repeats_no_index(void)
{
    const char *dir = scratch_new();
    struct th_state *state = open_state(dir, BOOT);
    struct th_entry *entry = put_entry(state, NULL, 1);
    uint64_t id = entry->node.key;
    struct th_key_marks *marks = entry->marks[TH_TX];
    th_key_marks_allow_forgetting(marks);
    struct th_mark *flowing = NULL;
    CU_ASSERT_FATAL(th_key_marks_hold(marks, TH_MARK_RTP, 0, &flowing, &fault) == 0);
    th_mark_store(flowing, used_by(0));

    const uint32_t count = TH_KEY_SSRCS_MAX + TH_KEY_SSRCS_MAX / 3;
    for (uint32_t ssrc = 1; ssrc < count; ssrc++) {
        if (ssrc == TH_KEY_SSRCS_MAX - 1)
            CU_ASSERT(th_key_marks_half_full(marks) && first_index(marks, ssrc) == 0);
        set_mark(marks, ssrc, first_index(marks, ssrc) + used_by(ssrc));
    }
    CU_ASSERT(marks->ssrcs <= TH_KEY_SSRCS_MAX && th_mark_load(flowing) == used_by(0));
    th_state_close(state);

    state = open_state(dir, BOOT);
    marks = th_state_find(state, id)->marks[TH_TX];
    CU_ASSERT_PTR_NOT_NULL_FATAL(marks);
    th_key_marks_allow_forgetting(marks);
    unsigned repeats = 0;
    for (uint32_t ssrc = 0; ssrc < count; ssrc++)
        repeats += first_index(marks, ssrc) < used_by(ssrc);
    CU_ASSERT_EQUAL(repeats, 0);
    CU_ASSERT(first_index(marks, count) < 1000);
    th_state_close(state);
}

static void size_is_bounded_and_file_keys_are_never_forgotten(void)
{
    const char *dir = scratch_new();
    struct th_state *state = open_state(dir, BOOT);
    CU_ASSERT_EQUAL(th_state_note_configured_keys(state, (uint64_t[]){2, 3}, 2, &fault), 0);
    struct th_entry *entry = NULL;
    const uint64_t last = TH_RETIRED_MAX / 2 + 12;
    size_t largest = 0;
    for (uint64_t n = 1; n <= last; n++) {
        entry = put_entry(state, entry, n);
        largest = state->journal.end > largest ? state->journal.end : largest;
    }
    CU_ASSERT(largest < (size_t)21 << 20);
    CU_ASSERT(scratch_size(dir, "marks") <= (size_t)64 * 1024);
    const char *crashed = scratch_copy(dir);
    th_state_close(state);

    const char *dirs[] = {crashed, dir};
    for (size_t i = 0; i < UNIT_COUNT(dirs); i++) {
        state = open_state(dirs[i], BOOT);
        CU_ASSERT(keys_are(state, 1, TH_KEY_RETIRED));
        CU_ASSERT(keys_are(state, 11, TH_KEY_NEW) && keys_are(state, 12, TH_KEY_RETIRED));
        CU_ASSERT_PTR_NOT_NULL(put_entry(state, find_entry(state, last), last + 1));
        CU_ASSERT(keys_are(state, 12, TH_KEY_NEW) && keys_are(state, 13, TH_KEY_RETIRED));
        th_state_close(state);
        scratch_remove(dirs[i]);
    }
}

static void erased_data_leaves_the_disk_in_time(void)
{
    const char *dir = scratch_new();
    struct th_state *state = open_state(dir, BOOT);
    uint64_t secret;
    memcpy(&secret, "a secret", sizeof(secret));
    erase_entry(state, put_entry(state, NULL, secret));
    put_entry(state, NULL, 1);
    CU_ASSERT(scratch_contains(dir, "journal", "a secret"));
    for (unsigned second = 0; second < 600; second++)
        th_state_tick(state);
    CU_ASSERT(!scratch_contains(dir, "journal", "a secret"));
    CU_ASSERT_PTR_NOT_NULL(find_entry(state, 1));
    th_state_close(state);
}

static void a_full_disk_stops_only_what_is_new(void)
{
    const char *disk = scratch_small_disk();
    if (!disk)
        return;
    struct th_state *state = open_state(disk, BOOT);
    struct th_key_marks *marks = put_entry(state, NULL, 1)->marks[TH_TX];
    scratch_fill(disk);
    uint64_t count = 1;
    while (count < 10000 && put_entry(state, NULL, count + 1))
        count++;
    CU_ASSERT_EQUAL(fault.status, 507);
    CU_ASSERT(keys_are(state, count + 1, TH_KEY_NEW));

    fault.status = 0;
    struct th_mark *mark;
    for (uint32_t ssrc = 0; th_key_marks_hold(marks, TH_MARK_RTP, ssrc, &mark, &fault) == 0; ssrc++)
        th_mark_store(mark, 9);
    CU_ASSERT_EQUAL(fault.status, 507);

    th_state_close(state);
    scratch_fill(disk);
    state = open_state(disk, REBOOT);
    for (uint64_t n = 2; n <= count; n++)
        CU_ASSERT_EQUAL(erase_entry(state, find_entry(state, n)), 0);
    th_state_close(state);

    scratch_unlink(disk, "ballast");
    state = open_state(disk, BOOT);
    CU_ASSERT(keys_are(state, count, TH_KEY_RETIRED));
    CU_ASSERT_EQUAL(get_mark(find_entry(state, 1)->marks[TH_TX], 0), 9);
    CU_ASSERT_PTR_NOT_NULL(put_entry(state, NULL, count + 1));
    th_state_close(state);
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(is_private_and_locked),
        UNIT_TEST(checksum_is_crc32c),
        UNIT_TEST(a_mark_has_one_holder),
        UNIT_TEST(survives_a_crash_and_a_clean_reboot),
        UNIT_TEST(a_failed_change_burns_no_key),
        UNIT_TEST(kill_9_at_any_moment_loses_nothing),
        UNIT_TEST(a_key_remembers_a_bounded_number_of_ssrcs),
        UNIT_TEST(a_sending_key_takes_any_number_of_ssrcs_and_repeats_no_index),
        UNIT_TEST(size_is_bounded_and_file_keys_are_never_forgotten),
        UNIT_TEST(erased_data_leaves_the_disk_in_time),
        UNIT_TEST(a_full_disk_stops_only_what_is_new),
        CU_TEST_INFO_NULL,
    };
    return unit_run("state", tests);
}
