# Every key that the udp driver takes. The SRTP keys are made up.
port:
  driver: udp
  listen: [127.0.0.1:5004, "[::1]:5004"]
  public_address: [203.0.113.10, "[2001:db8::10]:6004"]
  mtu: 1400
  dscp: 34
  poll: adaptive
workers: 2
crypto: openssl
history_mib: 2
max_peers: 9
control:
  socket: twinhop.sock
  listen: 127.0.0.1:8443
  token_file: token
  tls: {certificate: tls.crt, key: tls.key}
  metrics_listen: "[::1]:9504"
state_dir: twinhop-state
webrtc:
  listen: 127.0.0.1:8444
  tls: {certificate: tls.crt, key: tls.key}
  page: true
  max_sessions: 5
  consent_timeout: 10
rooms:
  double:
    last_n: {audio: 3, video: 1}
    peers:
      everything:
        address: 127.0.0.1:6000
        suite: DOUBLE_AEAD_AES_128_GCM_AEAD_AES_128_GCM
        rx_key: dO9C1iPTpmkl+2bUo35YHOjg80mZZWr0uVTN+Q==
        tx_key: n127qAe+IyYzUiQHRlVLru3rQN1dm/6ywEApJA==
        roaming: true
        idle_timeout: 604800
        max_layer: 2
        cryptex: required
        encrypted_extensions: [1, 255]
        extensions: {"1": "urn:ietf:params:rtp-hdrext:ssrc-audio-level", "255": "urn:example"}
        extmap_allow_mixed: false
        ekt: true
        relay: true
        rtcp_ssrc: 4
        relay_ssrc: 5
        state: {active: true}
        publish:
          - {ssrc: 9, kind: audio, nack: true}
          - ssrc: 10
            roc: 3
            kind: video
            clock_rate: 1000
            source: 65535
            nack: false
            rtx: {ssrc: 11, payload_types: {"96": 97}}
            fec: {ssrc: 12, payload_type: 110}
            simulcast: {group: 4, layer: 1}
        subscribe: all
        exclude: [7]
        overrides:
          - ssrc: 20
            paused: true
            payload_types: {"96": 100}
            marker: clear
            first_seq: 65535
            rtx: {ssrc: 21, payload_types: {"100": 101}}
            fec: {ssrc: 22, payload_type: 111, block: 46}
            max_layer: 1
            max_temporal_layer: 0
            mid: video
      learned:
        suite: DOUBLE_AEAD_AES_256_GCM_AEAD_AES_256_GCM
        rx_key: YB4A5UGUvtcw4xVoHUQmw5DK1EHzp+0kaCrwQl3h5noQ9royqC9OhUQs+AA=
        tx_key: XRxui/yxhm5gyqG/2HLv78tenUtjHskjq+X1mFHLYo/Mo6GwYHsDLQHBsdw=
        publish: [{ssrc: 20}]
        subscribe: [{ssrc: 10, marker: set}, {ssrc: 4294967295, marker: keep}]
  single:
    last_n: 64
    peers:
      gcm128:
        address: "[::1]:6002"
        suite: AEAD_AES_128_GCM
        rx_key: P7tMEIKnwBaWvP57VGxj4UoyDbqf95oFEHoToQ==
        tx_key: 9EyXI/+eyugLyVHoq7BhuC+iLoGSwA1etQB0Rg==
        cryptex: "on"
      gcm256:
        suite: AEAD_AES_256_GCM
        rx_key: 0XHKEKwEfwPMs7/S7B340+4B9+rcttDVY6uv2bU3LTPJas/GUX8EioHO8YA=
        tx_key: DcQOcxIVsYe7IcLPYYJimPPkYUNbtUqAMtbwUVGC4oiykLKHI9kvO4hpO+0=
        cryptex: "off"
      cm80:
        suite: AES_CM_128_HMAC_SHA1_80
        rx_key: tGrVWKfb5fpMeFQZ2izWnlWc+fAxd6zwr3NgLqnw
        tx_key: XdjC5dk95SBlsEBOHkVquJHW8TueqkvuMgAn52HQ
        extensions: {}
      cm32:
        suite: AES_CM_128_HMAC_SHA1_32
        rx_key: 3m+ube6YT+YGMneqHvAmtTxjLCH/9y7vlDvzYPg9
        tx_key: ZVreah0BwdGyCmz3a5UOLIu1cLsAOdzCjM01ewav
