# A relay on loopback with kernel sockets. It needs no root, no hugepages and no spare interface.
#
#   twinhopd --config laptop.yaml &
#
# Once it logs "ready", add two peers. docs/endpoint.md goes on to send media between them.
#
#   export TWINHOP_SOCKET=$PWD/twinhop.sock
#   twinhop keygen --out keys alice=1111 bob
#   twinhop peer add demo alice --file keys/alice.relay.json
#   twinhop peer add demo bob --file keys/bob.relay.json --subscribe all
port:
  driver: udp
  listen: 127.0.0.1:5004
control:
  socket: twinhop.sock
state_dir: twinhop-state

# Peers can also stand here. Take their keys from `twinhop keygen`, and keep this file private.
# rooms:
#   demo:
#     peers:
#       alice:
#         address: 127.0.0.1:6000
#         suite: DOUBLE_AEAD_AES_128_GCM_AEAD_AES_128_GCM
#         rx_key: BASE64
#         tx_key: BASE64
#         publish: [{ssrc: 1111}]
#         subscribe: all
