#include "text/buffer.h"

#include <malloc.h>
#include <stdlib.h>
#include <string.h>

#include "text/message.h"

void *th_allocate(size_t size)
{
    void *memory = malloc(size ? size : 1);
    if (!memory)
        exit(th_complain(TH_EXIT_FAILED, "out of memory"));
    return memory;
}

void *th_reallocate(void *memory, size_t size)
{
    size_t usable = memory ? malloc_usable_size(memory) : 0;
    if (memory && size <= usable)
        return memory;
    void *larger = th_allocate(size > 2 * usable ? size : 2 * usable);
    if (memory)
        memcpy(larger, memory, usable);
    th_release(memory);
    return larger;
}

char *th_duplicate(const char *text)
{
    size_t size = strlen(text) + 1;
    return memcpy(th_allocate(size), text, size);
}

void th_release(void *memory)
{
    if (memory)
        explicit_bzero(memory, malloc_usable_size(memory));
    free(memory);
}

void th_buffer_append(struct th_buffer *buffer, const void *data, size_t len)
{
    buffer->data = th_reallocate(buffer->data, buffer->len + len + 1);
    memcpy(buffer->data + buffer->len, data, len);
    buffer->len += len;
    buffer->data[buffer->len] = '\0';
}
