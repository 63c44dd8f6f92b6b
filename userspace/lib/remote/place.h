/* SPDX-License-Identifier: MIT */
#ifndef SO_PLACE_H
#define SO_PLACE_H

#include <limits.h>
#include <stdbool.h>
#include <sys/types.h>

#define SO_SERVER_VARIABLE "SYNCOBJ_SERVER"
#define SO_SOCKET_NAME	   "socket"

/**
 * struct so_place - where a server listens
 * @directory: has its socket
 * @abstract: for the default server, a second address; else NULL
 * @buffer: for those
 */
struct so_place {
	const char *directory;
	const char *abstract;
	char buffer[64];
};

const char *so_server_setting(void);
void so_place_find(struct so_place *place);
bool so_place_is_usable(const struct so_place *place);
int so_place_connect(const struct so_place *place, pid_t *pid);
unsigned long long so_namespace(const char *path);
bool so_may_be_sandboxed(void);
bool so_module_is_loaded(void);
bool so_module_loads_at_boot(void);

#endif /* SO_PLACE_H */
