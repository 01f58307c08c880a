relay_sources += files(
  'dtls/certificate.c',
  'dtls/dtls.c',
  'dtls/flight.c',
  'dtls/record.c',
  'dtls/signature.c',
  'ice/history.c',
  'ice/ice.c',
  'ice/selection.c',
  'ice/stun.c',
  'ice/trickle.c',
  'negotiation/answer.c',
  'negotiation/codec.c',
  'negotiation/extensions.c',
  'negotiation/layers.c',
  'negotiation/offer.c',
  'negotiation/peer_object.c',
  'negotiation/simulcast.c',
  'session/access_token.c',
  'session/admission.c',
  'session/peer.c',
  'session/session.c',
  'session/transport.c',
  'page.c',
  'refusal.c',
  'routes.c',
  'webrtc.c',
)

foreach name : ['index.html', 'style.css', 'main.js', 'session.js', 'frames.js']
  relay_sources += custom_target(name + '.inc', input: 'page' / name, output: name + '.inc',
    capture: true, command: ['sh', '-c', 'od -An -v -tu1 "$0" | sed -E "s/[0-9]+/&,/g"', '@INPUT@'])
endforeach
