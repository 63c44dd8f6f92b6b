// SPDX-License-Identifier: MIT
/* Where this copy of the library expects the server; see ../build.mk. */
#include "remote.h"

#ifndef SO_SERVER_PATH
#define SO_SERVER_PATH NULL
#endif

const char *so_server_as_built(void)
{
	return SO_SERVER_PATH;
}
