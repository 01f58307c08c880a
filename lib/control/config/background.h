/* Runs a function on a thread of its own. At a start the workers' cores are still idle. */
#pragma once

#include <pthread.h>
#include <stdbool.h>

/* All zeros is one that is not running. */
struct th_background {
    pthread_t thread;
    bool running;
};

/* Returns false, and runs nothing, if there is no thread to be had. */
bool th_background_start(struct th_background *background, void *(*run)(void *), void *argument);
/* Waits until the function has returned, if it was started. */
void th_background_wait(struct th_background *background);
