# The keys and words that need a NIC or a special CPU, so this file is checked and not run.
port:
  driver: dpdk
  device: net_af_packet0,iface=eth1
  listen: 192.0.2.10:5004
  gateway: 192.0.2.1
  subnet: 192.0.2.0/24
  vlan: 4094
  mtu: 2000
  poll: busy
workers: 64
crypto: vaes
history_mib: 2048
max_peers: 1000000
