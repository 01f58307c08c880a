#include "cpus.h"

#include <errno.h>
#include <sched.h>

#include "engine.h"

static unsigned ids[CPU_SETSIZE];
static unsigned count;

void cpus_find(void)
{
    cpu_set_t allowed;
    int first = sched_getcpu();
    if (first < 0 || sched_getaffinity(0, sizeof(allowed), &allowed) != 0)
        die("cannot find the CPUs: %s", strerror(errno));
    for (unsigned i = 0; i < CPU_SETSIZE; i++) {
        unsigned id = ((unsigned)first + i) % CPU_SETSIZE;
        if (CPU_ISSET(id, &allowed))
            ids[count++] = id;
    }
}

unsigned cpus_count(void)
{
    return count;
}

unsigned cpus_id(unsigned number)
{
    return ids[number % count];
}

void cpus_pin(unsigned number)
{
    cpu_set_t set;
    CPU_ZERO(&set);
    CPU_SET(cpus_id(number), &set);
    if (sched_setaffinity(0, sizeof(set), &set) != 0)
        die("cannot run on CPU %u: %s", cpus_id(number), strerror(errno));
}
