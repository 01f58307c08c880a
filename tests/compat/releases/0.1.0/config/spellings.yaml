# Every other way to write a value. The SRTP keys are made up.
---
port: {driver: UDP, listen: "0.0.0.0:5004", public_address: "203.0.113.10:6004", poll: Adaptive}
workers: "1"
crypto: IPSEC-MB
history_mib: 0x10
max_peers:
control: {socket: ./twinhop.sock, listen: ~, token_file: null}
state_dir: 'twinhop-state'
rooms:
  "Zoë's room/1":
    last_n: "2"
    peers:
      1: &first
        suite: &suite aead_aes_128_gcm
        rx_key: inline:rNRVlF29wFMph83RcCevBVTvOfZtu434PprheQ==
        tx_key: E3rL0aYoartR7xLgKsS6u3FWYNBSxG/MftqlVA
        address: 127.0.0.1:6000
        roaming: yes
        ekt: on
        relay: no
        extmap_allow_mixed: off
        cryptex: on
        extensions: {1: "urn:example", 0x2: "urn:example:two"}
        publish:
          - {ssrc: 0x457, kind: VIDEO, rtx: {ssrc: "2222", payload_types: {96: "97"}}}
        subscribe: ALL
      merged:
        <<: *first
        rx_key: "INLINE:OU9EZLpyAC0ANtMSoWOzxG8qtJzkRu4DAnUskw"
        tx_key: |
          fr4n7G5bnuGhBPKECqvSmSCY9a2wkWg+QgA2IQ==
        address:
        cryptex: false
        publish: []
        subscribe: [{ssrc: "0x457", marker: Set, paused: True, mid: "0"}]
      aliased:
        suite: *suite
        rx_key: '9DupJizI0FIDIyO8/i6qAvZZjiq9oaePrbndGw=='
        tx_key: jtynEULBkE5Q8gvqRhMlWC4xZED09fmtc10jtg==
        cryptex: REQUIRED
        publish:
  empty:
