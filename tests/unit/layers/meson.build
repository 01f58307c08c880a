test('layers', find_program('/usr/bin/python3'), suite: 'unit',
  args: ['-m', 'pytest', '-q', files('test_layers.py')], env: {'PYTHONDONTWRITEBYTECODE': '1'},
  workdir: meson.project_source_root())
