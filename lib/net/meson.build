relay_sources += files('address.c', 'arp.c', 'checksum.c', 'headers.c', 'host.c', 'icmp.c', 'nd.c')
