/* Runs a call one instruction at a time, and records all that a secret must have no effect on. */
#pragma once

#include <stdint.h>

/* Each member but the first is a digest. */
struct trace {
    uint64_t instructions;
    /* The instruction pointer, flags, general and mask registers, after every instruction. */
    uint64_t path;
    uint64_t stack;   /* as the call left it */
    uint64_t vectors; /* the vector registers, as the call left them */
};

/* The call starts with zeros in its registers and on its stack. The CPU must have AVX. */
struct trace trace_call(void (*function)(void *), void *argument);
