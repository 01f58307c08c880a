subdir('endpoint')

# What reads the tool's files, which is fuzzed apart from the rest.
tool_input = files('input.c', 'process.c', 'text.c')

twinhop = executable('twinhop', endpoint_sources, tool_input,
  files(
    'answer.c',
    'capture.c',
    'client.c',
    'command.c',
    'drain.c',
    'events.c',
    'main.c',
    'offer.c',
    'offer_streams.c',
    'peer.c',
    'peer_add.c',
    'rates.c',
    'status.c',
    'subscription.c',
    'table.c',
    'top.c',
  ),
  dependencies: [core, jansson, dependency('libcurl'), cc.find_library('m')],
  install: true)
