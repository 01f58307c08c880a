/* The commands for a participant. argv[0] is the command's name; each returns the exit status. */
#pragma once

int th_endpoint_main(int argc, char **argv);
int th_keygen_main(int argc, char **argv);

/* Explains getopt_long()'s ':' or '?'. A value after '=' is not shown, in case it is a key. */
void th_refuse_option(int code, char **argv);
