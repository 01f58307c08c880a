/* Whatever happens to the state's files, a used key comes back with its marks or not at all. */
#include <stdlib.h>

#include "entries.h"

#define ENTRIES 3
#define RETIRED 4 /* an entry that was erased */
#define MARKS 3   /* of each tx key */
#define SLOT sizeof(struct th_slot)
#define USED_SLOTS ((size_t)ENTRIES * (2 + MARKS))

static const char *early;   /* a crash before any entry */
static const char *crashed; /* and after all of them */
static const char *stopped;

static void make_states(void)
{
    stopped = scratch_new();
    struct th_state *state = open_state(stopped, BOOT);
    early = scratch_copy(stopped);
    erase_entry(state, put_entry(state, NULL, RETIRED));
    th_state_close(state);
    state = open_state(stopped, BOOT);
    for (uint64_t n = 1; n <= ENTRIES; n++) {
        struct th_entry *entry = put_entry(state, NULL, n);
        for (uint32_t ssrc = 0; ssrc < MARKS; ssrc++)
            set_mark(entry->marks[TH_TX], ssrc, 1000 * n + ssrc);
    }
    crashed = scratch_copy(stopped);
    th_state_close(state);
}

struct outcome {
    unsigned alive;
    bool forgotten;
    enum th_refusal refusal;
};

static struct outcome inspect(const char *dir, const char *boot_id)
{
    struct th_state *state = open_state(dir, boot_id);
    struct outcome outcome = {.forgotten = th_state_lost_records(state)};
    for (uint64_t n = 1; n <= ENTRIES; n++) {
        struct th_entry *entry = find_entry(state, n);
        bool alive = entry && entry->marks[TH_TX];
        CU_ASSERT(keys_are(state, n, alive ? TH_KEY_IN_USE : TH_KEY_RETIRED));
        for (uint32_t ssrc = 0; alive && ssrc < MARKS; ssrc++)
            CU_ASSERT_EQUAL(get_mark(entry->marks[TH_TX], ssrc), 1000 * n + ssrc);
        outcome.alive += alive;
        if (entry && !alive)
            outcome.refusal = entry->refusal;
    }
    CU_ASSERT(outcome.forgotten || keys_are(state, RETIRED, TH_KEY_RETIRED));
    th_state_close(state);
    return outcome;
}

/* Checks the rule above, and that the next start comes to the same verdict. Removes `dir`. */
static struct outcome judge(const char *dir, const char *boot_id)
{
    struct outcome first = inspect(dir, boot_id);
    struct outcome second = inspect(dir, boot_id);
    CU_ASSERT(first.alive == second.alive && first.forgotten == second.forgotten);
    scratch_remove(dir);
    return first;
}

static void expect_none(const char *dir, const char *boot_id, bool forgotten)
{
    struct outcome outcome = judge(dir, boot_id);
    CU_ASSERT_EQUAL(outcome.alive, 0);
    CU_ASSERT_EQUAL(outcome.forgotten, forgotten);
}

static void power_loss_refuses_every_key(void)
{
    CU_ASSERT_EQUAL(judge(scratch_copy(crashed), BOOT).alive, ENTRIES);
    CU_ASSERT_EQUAL(judge(scratch_copy(stopped), REBOOT).alive, ENTRIES);
    CU_ASSERT_EQUAL(judge(scratch_copy(crashed), REBOOT).refusal, TH_REFUSAL_POWER_LOSS);
    expect_none(scratch_copy(crashed), REBOOT, false);
    expect_none(scratch_copy(crashed), "", false);
}

static void power_loss_may_take_all_that_was_not_synced(void)
{
    const char *dir = scratch_new();
    struct th_state *state = open_state(dir, BOOT);
    th_state_note_configured_keys(state, (uint64_t[]){2, 3}, 2, &fault);
    const char *synced = scratch_copy(dir);
    put_entry(state, NULL, 1);
    put_entry(state, NULL, 2);
    const char *marks_written = scratch_copy(dir);
    scratch_copy_file(synced, marks_written, "journal");
    th_state_close(state);

    state = open_state(synced, REBOOT);
    CU_ASSERT(keys_are(state, 1, TH_KEY_RETIRED) && !th_state_lost_records(state));
    th_state_close(state);
    state = open_state(marks_written, REBOOT);
    CU_ASSERT(keys_are(state, 1, TH_KEY_RETIRED) && keys_are(state, 2, TH_KEY_RETIRED));
    CU_ASSERT(!th_state_lost_records(state) && put_entry(state, NULL, 3));
    th_state_close(state);
}

static void a_flipped_bit_in_a_slot_refuses_its_owner(void)
{
    for (size_t bit = 0; bit < USED_SLOTS * SLOT * 8; bit++) {
        const char *dir = scratch_copy(crashed);
        scratch_flip(dir, "marks", TH_SLOTS_FIRST * SLOT * 8 + bit);
        struct outcome outcome = judge(dir, BOOT);
        /* A mark may have turned into one of another key, which then cannot be trusted either. */
        CU_ASSERT(outcome.alive == ENTRIES - 1 || outcome.alive == ENTRIES - 2);
        CU_ASSERT(outcome.refusal == TH_REFUSAL_MARKS && !outcome.forgotten);
    }
}

static void a_vanished_mark_refuses_its_owner(void)
{
    static const uint8_t zeros[SLOT];
    for (size_t half = 0; half < 2 * USED_SLOTS; half++) {
        for (size_t len = SLOT / 2; len <= SLOT - half % 2 * SLOT / 2; len += SLOT / 2) {
            const char *dir = scratch_copy(stopped);
            scratch_write(dir, "marks", TH_SLOTS_FIRST * SLOT + half * SLOT / 2, zeros, len);
            CU_ASSERT_EQUAL(judge(dir, BOOT).alive, ENTRIES - 1);
        }
    }
}

static void a_mark_in_flight_is_no_damage(void)
{
    const char *dir = scratch_copy(crashed);
    uint64_t slot[] = {th_mark_encode(0), th_label(TH_SLOTS_FIRST, TH_MARK_RTP, 99)};
    scratch_write(dir, "marks", (TH_SLOTS_FIRST + USED_SLOTS) * SLOT, slot, sizeof(slot));
    CU_ASSERT_EQUAL(judge(dir, BOOT).alive, ENTRIES);
}

static void lost_marks_refuse_their_keys(void)
{
    const char *dir = scratch_copy(stopped);
    scratch_unlink(dir, "marks");
    expect_none(dir, BOOT, false);
    for (size_t size = 0; size < (TH_SLOTS_FIRST + USED_SLOTS) * SLOT; size += 27) {
        dir = scratch_copy(stopped);
        scratch_truncate(dir, "marks", size);
        CU_ASSERT(judge(dir, BOOT).alive < ENTRIES);
    }
    for (size_t bit = 0; bit < sizeof(struct th_slots_header) * 8; bit++) {
        dir = scratch_copy(crashed);
        scratch_flip(dir, "marks", bit);
        expect_none(dir, BOOT, false);
    }
}

static void files_from_another_time_or_state_are_noticed(void)
{
    const char *dir = scratch_copy(stopped);
    scratch_copy_file(crashed, dir, "marks");
    expect_none(dir, BOOT, false);

    /* The marks of a clean stop, put back after the run that followed it. */
    const char *next = scratch_copy(stopped);
    struct th_state *state = open_state(next, BOOT);
    dir = scratch_copy(next);
    th_state_close(state);
    scratch_copy_file(stopped, dir, "marks");
    expect_none(dir, BOOT, false);

    dir = scratch_copy(stopped);
    scratch_copy_file(early, dir, "journal");
    expect_none(dir, REBOOT, true);

    const char *other = scratch_new();
    th_state_close(open_state(other, BOOT));
    dir = scratch_copy(stopped);
    scratch_copy_file(other, dir, "marks");
    expect_none(dir, BOOT, true);
}

static void a_harmed_journal_refuses_every_key(void)
{
    const char *dir = scratch_copy(stopped);
    scratch_unlink(dir, "journal");
    expect_none(dir, BOOT, true);
    for (size_t at = 0; at < scratch_size(crashed, "journal"); at++) {
        dir = scratch_copy(crashed);
        scratch_flip(dir, "journal", 8 * at + at % 8);
        expect_none(dir, BOOT, true);
    }
    for (size_t size = 0; size < scratch_size(stopped, "journal"); size++) {
        dir = scratch_copy(stopped);
        scratch_truncate(dir, "journal", size);
        expect_none(dir, size % 2 ? BOOT : REBOOT, true);
    }
}

static void a_torn_tail_is_no_damage(void)
{
    const char *dir = scratch_copy(crashed);
    struct th_state *state = open_state(dir, BOOT);
    struct th_entry *entry = th_state_new_entry(state);
    const char *before = scratch_copy(dir);
    th_state_stage(state, entry, NULL, "12345678", 8, &fault);
    th_state_commit(state);
    size_t start = scratch_size(before, "journal");
    scratch_copy_file(dir, before, "journal");
    th_state_close(state);
    for (size_t size = start; size <= scratch_size(before, "journal"); size++) {
        dir = scratch_copy(before);
        scratch_truncate(dir, "journal", size);
        CU_ASSERT_EQUAL(judge(dir, BOOT).alive, ENTRIES);
    }
}

static void forgetting_ends_with_the_keys_in_the_file(void)
{
    const char *dir = scratch_copy(stopped);
    scratch_unlink(dir, "journal");
    struct th_state *state = open_state(dir, BOOT);
    CU_ASSERT_EQUAL(th_state_note_configured_keys(state, (uint64_t[]){20, 21}, 2, &fault), 0);
    CU_ASSERT_EQUAL(th_state_note_configured_keys(state, (uint64_t[]){22, 23}, 2, &fault), 0);
    const char *later = scratch_copy(dir);
    th_state_close(state);
    state = open_state(later, BOOT);
    CU_ASSERT(!th_state_lost_records(state));
    CU_ASSERT(keys_are(state, 10, TH_KEY_RETIRED) && keys_are(state, 11, TH_KEY_NEW));
    th_state_close(state);
}

static void a_newer_format_is_refused_and_left_alone(void)
{
    const char *names[] = {"journal", "marks"};
    const char *magics[] = {"twinhopJ", "twinhopM"};
    for (size_t i = 0; i < UNIT_COUNT(names); i++) {
        struct th_file_header header = {.format = TH_STATE_FORMAT + 1};
        memcpy(header.magic, magics[i], TH_MAGIC_LEN);
        size_t len = offsetof(struct th_file_header, format_check);
        header.format_check = th_disk_crc(UINT32_MAX, &header, len);
        const char *dir = scratch_copy(stopped);
        scratch_write(dir, names[i], 0, &header, len + sizeof(header.format_check));

        struct th_state *state;
        CU_ASSERT(th_state_open(&state, dir, &fault) < 0);
        CU_ASSERT_PTR_NOT_NULL(strstr(fault.message, "newer"));
        scratch_copy_file(stopped, dir, names[i]);
        CU_ASSERT_EQUAL(judge(dir, BOOT).alive, ENTRIES);
    }
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(power_loss_refuses_every_key),
        UNIT_TEST(power_loss_may_take_all_that_was_not_synced),
        UNIT_TEST(a_flipped_bit_in_a_slot_refuses_its_owner),
        UNIT_TEST(a_vanished_mark_refuses_its_owner),
        UNIT_TEST(a_mark_in_flight_is_no_damage),
        UNIT_TEST(lost_marks_refuse_their_keys),
        UNIT_TEST(files_from_another_time_or_state_are_noticed),
        UNIT_TEST(a_harmed_journal_refuses_every_key),
        UNIT_TEST(a_torn_tail_is_no_damage),
        UNIT_TEST(forgetting_ends_with_the_keys_in_the_file),
        UNIT_TEST(a_newer_format_is_refused_and_left_alone),
        CU_TEST_INFO_NULL,
    };
    make_states();
    return unit_run("damage", tests);
}
