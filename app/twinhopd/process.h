/* What the daemon asks of the operating system and its service manager. */
#pragma once

/*
 * Keeps keys out of core dumps, and has jansson and libevent wipe what they free. Call it before
 * either allocates.
 */
void process_protect_keys(void);

/*
 * Blocks SIGTERM, SIGINT and SIGHUP, and returns a signalfd for them, or -1. Call it before any
 * thread starts, so that no worker is interrupted.
 */
int process_take_signals(void);

/* Works like sd_notify(3), and does nothing without $NOTIFY_SOCKET. */
void process_notify(const char *state);
