/* The timer wheel, against a list of deadlines. */
#include <stdbool.h>
#include <string.h>

#include "datapath/runtime/timer.h"
#include "unit.h"

#define TIMERS 50

static struct th_wheel wheel;
static struct th_timer timers[TIMERS];
static uint64_t earliest[TIMERS]; /* as asked for; 0 while idle */
static uint64_t latest[TIMERS];
static uint64_t now;
static uint64_t seed;
static unsigned fired;

static void meddle(void)
{
    unsigned i = unit_random(&seed) % TIMERS;
    if (unit_random(&seed) % 4 == 0) {
        th_timer_cancel(&wheel, &timers[i]);
        earliest[i] = 0;
        return;
    }
    /* In the past, soon, or several turns of the wheel ahead. */
    uint64_t span = unit_random(&seed) % 4 ? 20 * TH_MS : 3 * TH_SECOND;
    uint64_t due = now - 2 * TH_MS + unit_random(&seed) % span;
    uint64_t limit = (due > now + TH_MS ? due : now + TH_MS) + TH_MS;
    th_timer_arm(&wheel, &timers[i], due);
    if (!earliest[i] || limit < latest[i])
        latest[i] = limit;
    if (!earliest[i] || due < earliest[i])
        earliest[i] = due;
}

static void fire(void *context, struct th_timer *timer)
{
    (void)context;
    size_t i = (size_t)(timer - timers);
    CU_ASSERT(earliest[i] && now >= earliest[i]);
    earliest[i] = 0;
    fired++;
    if (unit_random(&seed) % 2)
        meddle();
}

static void begin(void)
{
    now = 5000 * TH_SECOND;
    wheel = (struct th_wheel){.tick = now / TH_MS};
    for (size_t i = 0; i < TIMERS; i++)
        timers[i] = (struct th_timer){.fire = fire};
    memset(earliest, 0, sizeof(earliest));
}

static void test_timers_fire_once_and_on_time(void)
{
    begin();
    for (unsigned step = 0; step < 30000; step++) {
        meddle();
        now += unit_random(&seed) % (step % 500 ? 3 * TH_MS : 4 * TH_SECOND);
        th_wheel_run(&wheel, now);

        unsigned armed = 0;
        bool on_time = true;
        uint64_t wakes = now + th_wheel_slack(&wheel, 100 * TH_MS);
        for (size_t i = 0; i < TIMERS; i++) {
            armed += earliest[i] != 0;
            on_time &= !earliest[i] || (now < latest[i] && wakes <= latest[i] + TH_MS);
        }
        CU_ASSERT_FATAL(on_time && wheel.armed == armed);
    }
    CU_ASSERT(fired > 10000);
}

static void test_a_worker_sleeps_until_its_next_timer(void)
{
    begin();
    CU_ASSERT_EQUAL(th_wheel_slack(&wheel, 100 * TH_MS), 100 * TH_MS);
    th_timer_arm(&wheel, &timers[0], now + 30 * TH_MS);
    CU_ASSERT_EQUAL(th_wheel_slack(&wheel, 100 * TH_MS), 31 * TH_MS);
    CU_ASSERT_EQUAL(th_wheel_slack(&wheel, 10 * TH_MS), 10 * TH_MS);
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(test_timers_fire_once_and_on_time),
        UNIT_TEST(test_a_worker_sleeps_until_its_next_timer),
        CU_TEST_INFO_NULL,
    };
    return unit_run("timer", tests);
}
