#include "congestion/queue.h"

/* The base creeps up by 1,000 parts in a million, which is more than two clocks drift apart. */
#define DRIFT_PER_SLOT (TH_SLOT / 1000)
/* Wireless links and busy receivers add this much with no queue at all. */
#define NOISE_MIN TH_MSEC(20)
/* One stall of the receiver must not hide a queue for long. */
#define JITTER_STEP_MAX TH_MSEC(40)
#define JITTER_SLOTS 32
/* Until it is measured, jitter is taken to be high. */
#define FIRST_JITTER TH_MSEC(10)
/* Above the noise. The frames of a video that fits do not keep this much queued. */
#define STANDING_DELAY TH_MSEC(40)

void th_queue_read(struct th_queue *queue, const struct th_slot *slot, int64_t number)
{
    if (!queue->slot) {
        queue->base = slot->delay;
        queue->jitter = FIRST_JITTER;
    }
    queue->base += queue->slot ? th_least(number - queue->slot, TH_SLOTS) * DRIFT_PER_SLOT : 0;
    queue->slot = number;

    if (th_queue_above_base(queue, slot->delay) < 0)
        queue->base = slot->delay;
    int64_t delay = th_queue_above_base(queue, slot->delay);

    /* A queue that lasts is no jitter, so only the first slots of one count. */
    if (!queue->busy_since || number - queue->busy_since <= 2) {
        int64_t step =
            th_least(th_most(delay - queue->delay, queue->delay - delay), JITTER_STEP_MAX);
        queue->jitter += (step - queue->jitter) / JITTER_SLOTS;
    }
    queue->delay = delay;

    if (!th_queue_is_busy(queue, slot->delay))
        queue->busy_since = 0;
    else if (!queue->busy_since)
        queue->busy_since = number;
}

int64_t th_queue_noise(const struct th_queue *queue)
{
    return NOISE_MIN + queue->jitter * 3 / 2;
}

int64_t th_queue_standing(const struct th_queue *queue)
{
    return STANDING_DELAY + th_queue_noise(queue);
}

bool th_queue_is_busy(const struct th_queue *queue, uint32_t delay)
{
    return th_queue_above_base(queue, delay) - queue->ignored > th_queue_noise(queue);
}

void th_queue_rebase(struct th_queue *queue)
{
    queue->base += queue->delay;
    queue->delay = 0;
    queue->busy_since = 0;
}
