# A relay on an interface that keeps its kernel driver. docs/deploy.md has the steps.
# Replace the interface and the addresses, which are the ones reserved for documentation.
port:
  driver: dpdk
  device: net_af_xdp0,iface=eth1
  listen: 192.0.2.10:5004
  gateway: 192.0.2.1
  subnet: 192.0.2.0/24              # reached without the gateway
  # public_address: 203.0.113.10    # behind 1:1 NAT
workers: 2                          # ethtool -L eth1 combined 2
control:
  socket: /run/twinhop/control.sock
  # metrics_listen: 127.0.0.1:9504
state_dir: /var/lib/twinhop
