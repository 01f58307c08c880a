#include "programs.h"

#include <err.h>
#include <getopt.h>
#include <string.h>

void th_refuse_option(int code, char **argv)
{
    const char *option = argv[optind - 1];
    if (code == ':')
        warnx("%s needs a value", option);
    else if (optopt > 0 && optopt < 128)
        warnx("unknown option -%c; see --help", optopt);
    else
        warnx("unknown option %.*s; see --help", (int)strcspn(option, "="), option);
}
