# A relay that has a NIC to itself, bound to vfio-pci. docs/deploy.md has the steps.
# Replace the PCI address, and the IP addresses, which are the ones reserved for documentation.
port:
  driver: dpdk
  device: "0000:3b:00.0"
  listen: [192.0.2.10:5004, "[2001:db8::10]:5004"]
  gateway: [192.0.2.1, "2001:db8::1"]
  subnet: [192.0.2.0/24, "2001:db8::/64"]
  # vlan: 100
  dscp: 34                          # AF41
  poll: busy                        # each worker keeps a core at 100%, for the least delay
workers: 4
control:
  socket: /run/twinhop/control.sock
  # metrics_listen: 127.0.0.1:9504
state_dir: /var/lib/twinhop
