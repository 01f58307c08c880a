core_sources += files('aes_decrypt.c', 'crypto.c', 'fanout.c', 'hmac.c', 'ipsec_mb.c',
  'ipsec_mb_batch.c', 'ipsec_mb_isolate.c', 'openssl.c', 'self_test.c')
core_sources += files('vaes.c', 'vaes_avx2.c', 'vaes_avx512.c')
core_sources += files('ctr_once.c')

# Keys are embedded in their owners, so all code must agree on the size that ipsec-mb needs.
gcm_key_size = cc.sizeof('struct gcm_key_data', prefix: '#include <intel-ipsec-mb.h>',
  dependencies: ipsec_mb)
if gcm_key_size > 1024
  add_project_arguments('-DTH_GCM_KEY_SIZE=@0@'.format(gcm_key_size), language: 'c')
endif
