/* Temporary directories for a relay's state. */
#pragma once

#include <limits.h>

/* The path is absolute. A program that fails removes the directory as it ends. */
void directory_make(char path[PATH_MAX]);
/* Also removes what is in it. */
void directory_remove(const char *path);
