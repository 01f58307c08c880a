#include "port/open/open.h"

#include "port/dpdk/dpdk.h"
#include "port/udp/udp.h"

int th_port_open(struct th_port **port, const struct th_port_config *config, unsigned workers,
                 char *message, size_t message_size)
{
    struct th_port_error error = {message, message_size};
    *port = NULL;
    if (config->driver == TH_PORT_UDP)
        return th_udp_port_open(port, config, workers, &error);
    return th_dpdk_port_open(port, config, workers, &error);
}
