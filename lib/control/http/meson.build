relay_sources += files(
  'error_page.c',
  'listener.c',
  'request.c',
  'router.c',
  'server.c',
  'token.c',
)
