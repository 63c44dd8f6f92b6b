/* SPDX-License-Identifier: GPL-2.0 */
/* Cases that each have a place of their own, where the library starts a server. */
#ifndef TEST_OWN_SERVER_H
#define TEST_OWN_SERVER_H

#include "baseline.h"
#include "holds.h"
#include "route.h"
#include "support.h"
#include "users.h"

/* Before the first call of the library. Return: the directory. */
const char *use_new_place(void);
/* Return: false if user namespaces are not allowed. */
bool become_root_of_namespace(void);
/* The default place of a new IPC namespace. Return: false if there can be none. */
bool use_new_default_place(void);
/* Of the server that is running. */
pid_t server_pid(void);
bool has_exited(pid_t pid);
bool is_in_system_call(pid_t tid, long number);
void kill_server(void);
/* Have it exit. The case fails if it has logged anything, as a sanitizer would. */
void stop_server(void);
struct syncobj *open_lock(const char *name);
/* Return: as syncobj_monitor_open(), or the server's PID if that succeeds. */
long job_open_lock(void *name, int64_t unused);

#endif /* TEST_OWN_SERVER_H */
