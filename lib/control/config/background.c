#include "control/config/background.h"

#include <signal.h>

bool th_background_start(struct th_background *background, void *(*run)(void *), void *argument)
{
    /* The thread inherits this mask, and so leaves every signal to the control core. */
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    background->running = pthread_create(&background->thread, NULL, run, argument) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return background->running;
}

void th_background_wait(struct th_background *background)
{
    if (background->running)
        pthread_join(background->thread, NULL);
    background->running = false;
}
