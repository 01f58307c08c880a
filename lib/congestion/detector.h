/* Tells from delay and loss whether the path is congested. */
#pragma once

#include "congestion/queue.h"

/*
 * Each returns the path's rate if the slots from `first` to `last` show that it is full, or else 0.
 * The second is for a queue that another flow keeps filled.
 */
int64_t th_detect_congestion(const struct th_queue *queue, const struct th_timeline *timeline,
                             int64_t first, int64_t last);
int64_t th_detect_shared_congestion(const struct th_timeline *timeline, int64_t first,
                                    int64_t last);

/* Whether the window is long enough for its rate to be the path's. */
bool th_window_lasts(const struct th_window *window);
/* Whether far less arrived than was sent. Another flow's queue alone does not do that. */
bool th_window_is_overloaded(const struct th_window *window);
