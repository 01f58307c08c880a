/* The CPU's trap flag raises SIGTRAP after each instruction, so this needs no debugger. */
#include "trace.h"

#include <cpuid.h>
#include <signal.h>
#include <stdalign.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

/* The standard layout of an XSAVE area (Intel SDM volume 1, 13.4). */
#define XSAVE_SIZE 4096
#define XSAVE_HEADER 512
#define XSAVE_HEADER_LEN 64
#define XSAVE_MXCSR 24
#define XSAVE_LEAF 0xd
#define MASKS_COMPONENT 5
#define DEFAULT_MXCSR 0x1f80

static struct trace trace;
static unsigned masks_offset, masks_len;

/* Each step is a bijection, so a difference in one word always shows. */
static void digest(uint64_t *sum, const void *data, size_t len)
{
    for (size_t at = 0; at < len; at += sizeof(uint64_t)) {
        uint64_t word;

        memcpy(&word, (const uint8_t *)data + at, sizeof(word));
        *sum = (*sum ^ word) * 0x9e3779b97f4a7c15;
        *sum ^= *sum >> 32;
    }
}

static void on_trap(int number, siginfo_t *info, void *context)
{
    static const uint64_t no_masks[8];
    const mcontext_t *machine = &((ucontext_t *)context)->uc_mcontext;
    const uint8_t *saved = (const uint8_t *)machine->fpregs;
    const int has_masks = saved[XSAVE_HEADER] >> MASKS_COMPONENT & 1;

    (void)number;
    (void)info;
    trace.instructions++;
    digest(&trace.path, machine->gregs, (REG_EFL + 1) * sizeof(greg_t));
    digest(&trace.path, has_masks ? (const void *)(saved + masks_offset) : no_masks, masks_len);
}

/*
 * Loads the vector registers from `vectors`, clears the others, and calls the function on another
 * stack with the trap flag set. Then it saves the vector registers. 0xe6 selects SSE, AVX and
 * AVX-512 state. The old stack pointer waits in memory, where it is no part of the trace.
 */
void call_stepping(void *argument, void (*function)(void *), void *stack_top, void *vectors);
__asm__(".pushsection .text\n"
        ".lcomm old_stack, 8\n"
        "call_stepping:\n"
        ".irp r, rbx, rbp, r12, r13, r14, r15, rcx\n push %\\r\n .endr\n"
        "mov %rsp, old_stack(%rip)\n"
        "mov %rdx, %rsp\n"
        "mov $0xe6, %eax\n xor %edx, %edx\n xrstor (%rcx)\n"
        ".irp r, rbx, rcx, rbp, r8, r9, r10, r11, r12, r13, r14, r15\n xor %\\r, %\\r\n .endr\n"
        "pushfq\n orq $0x100, (%rsp)\n popfq\n"
        "call *%rsi\n"
        "pushfq\n andq $~0x100, (%rsp)\n popfq\n"
        "mov old_stack(%rip), %rsp\n"
        "pop %rcx\n mov $0xe6, %eax\n xor %edx, %edx\n xsave (%rcx)\n"
        ".irp r, r15, r14, r13, r12, rbp, rbx\n pop %\\r\n .endr\n"
        "ret\n"
        ".popsection");

struct trace trace_call(void (*function)(void *), void *argument)
{
    static alignas(64) uint8_t stack[32768], signal_stack[65536], vectors[XSAVE_SIZE];
    const stack_t alternate = {.ss_sp = signal_stack, .ss_size = sizeof(signal_stack)};
    const struct sigaction action = {.sa_sigaction = on_trap, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    const uint32_t mxcsr = DEFAULT_MXCSR;
    unsigned unused[2];

    if (sigaltstack(&alternate, NULL) != 0 || sigaction(SIGTRAP, &action, NULL) != 0)
        abort();
    __cpuid_count(XSAVE_LEAF, MASKS_COMPONENT, masks_len, masks_offset, unused[0], unused[1]);
    memset(stack, 0, sizeof(stack));
    memset(vectors, 0, sizeof(vectors));
    memcpy(vectors + XSAVE_MXCSR, &mxcsr, sizeof(mxcsr));
    trace = (struct trace){0};

    call_stepping(argument, function, stack + sizeof(stack), vectors);
    /* The header says which registers the CPU knows to be zero, which may vary. */
    memset(vectors + XSAVE_HEADER, 0, XSAVE_HEADER_LEN);
    digest(&trace.stack, stack, sizeof(stack));
    digest(&trace.vectors, vectors, sizeof(vectors));
    return trace;
}
