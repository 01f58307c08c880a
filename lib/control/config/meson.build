relay_sources += files(
  'background.c', 'config.c', 'control_section.c', 'file.c', 'large_file.c', 'master_key.c',
  'port_section.c', 'prefault.c', 'spec.c', 'spec_derive.c', 'spec_json.c', 'spec_read.c',
  'stream_spec.c', 'text.c', 'value.c', 'webrtc_section.c', 'yaml_events.c', 'yaml_locate.c',
  'yaml_reader.c')
