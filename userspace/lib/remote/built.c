// SPDX-License-Identifier: MIT
/* The one file that differs between the library as it is built and as it is installed. */
#include "remote.h"

#ifndef SO_SERVER_PATH
#define SO_SERVER_PATH NULL
#endif

const char *so_server_as_built(void)
{
	return SO_SERVER_PATH;
}
