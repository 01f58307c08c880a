relay_sources += files(
  'kernel.c', 'link.c', 'neighbours.c', 'snoop.c')
relay_deps += dependency('libmnl')
