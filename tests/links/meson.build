# One at a time, since the tests count the frames that real encoders and decoders manage.
test('links', pytest_python, suite: 'links', env: pytest_env,
  workdir: meson.project_source_root(),
  args: ['-m', 'pytest', '-q', 'tests/links',
    '--junitxml', meson.project_build_root() / 'meson-logs' / 'links.pytest.xml'],
  is_parallel: false, verbose: true, timeout: 900)
