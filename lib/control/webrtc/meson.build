relay_sources += files(
  'answer.c',
  'certificate.c',
  'codec.c',
  'dtls.c',
  'dtls_flight.c',
  'dtls_record.c',
  'dtls_signature.c',
  'extensions.c',
  'grant.c',
  'http.c',
  'ice.c',
  'ice_history.c',
  'ice_selection.c',
  'offer.c',
  'page.c',
  'peer.c',
  'refusal.c',
  'seat.c',
  'session.c',
  'stun.c',
  'transport.c',
  'trickle.c',
  'webrtc.c',
)

foreach name : ['index.html', 'style.css', 'main.js', 'session.js', 'frames.js']
  relay_sources += custom_target(name + '.inc', input: 'page' / name, output: name + '.inc',
    capture: true, command: ['sh', '-c', 'od -An -v -tu1 "$0" | sed -E "s/[0-9]+/&,/g"', '@INPUT@'])
endforeach
