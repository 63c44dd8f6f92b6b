/* SPDX-License-Identifier: GPL-2.0 */
/* The server fires the two tracepoints that tell of a death. The module's own do nothing. */
#ifndef SHIM_LINUX_TRACEPOINT_H
#define SHIM_LINUX_TRACEPOINT_H

#include <linux/kernel.h>

struct tracepoint {
	const char *name;
	void *probe;
};

extern struct tracepoint task_exit_point, task_exec_point;

typedef void (*tracepoint_visitor)(struct tracepoint *tracepoint, void *arg);

void visit_tracepoints(tracepoint_visitor visit, void *arg);

#define for_each_kernel_tracepoint visit_tracepoints

#define tracepoint_probe_register(point, func, data)   ((point)->probe = (func), 0)
#define tracepoint_probe_unregister(point, func, data) ((point)->probe = NULL)
#define tracepoint_synchronize_unregister()	       ((void)0)

#define TP_PROTO(...)			__VA_ARGS__
#define DECLARE_EVENT_CLASS(class, ...) _Static_assert(true, #class)
#define DEFINE_EVENT(class, event, proto, args) \
	static inline void trace_##event(proto) \
	{                                       \
	}                                       \
	_Static_assert(true, #event)

#endif /* SHIM_LINUX_TRACEPOINT_H */
