/* SPDX-License-Identifier: GPL-2.0 */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM syncobj

#if !defined(SO_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define SO_TRACE_H

#include <linux/tracepoint.h>

#include "compat.h"
#include "kind.h"

/* clang-format off */
DECLARE_EVENT_CLASS(syncobj_event,
	TP_PROTO(struct so_object *obj, struct task_struct *task, u32 role),
	TP_ARGS(obj, task, role),
	TP_STRUCT__entry(__field(u64, id)
			 __field(pid_t, tid)
			 __field(u32, role)
			 __string(kind, obj->kind->name)
			 __string(name, obj->name)),
	TP_fast_assign(__entry->id = obj->id;
		       __entry->tid = task ? task->pid : 0;
		       __entry->role = role;
		       so_assign_str(kind, obj->kind->name);
		       so_assign_str(name, obj->name);),
	TP_printk("id=%llu kind=%s tid=%d role=%s name=%s",
		  __entry->id, __get_str(kind), __entry->tid,
		  __print_symbolic(__entry->role,
				   { SYNCOBJ_ROLE_LOCK, "lock" },
				   { SYNCOBJ_ROLE_UNITS, "units" },
				   { SYNCOBJ_ROLE_READ, "read" },
				   { SYNCOBJ_ROLE_WRITE, "write" },
				   { SYNCOBJ_ROLE_CONDITION, "condition" },
				   { SYNCOBJ_ROLE_URGENT, "urgent" },
				   { SYNCOBJ_ROLE_SEND, "send" },
				   { SYNCOBJ_ROLE_RECV, "recv" },
				   { SYNCOBJ_ROLE_END, "end" },
				   { SYNCOBJ_ROLE_CLAIM, "claim" },
				   { SYNCOBJ_ROLE_EVENT, "event" },
				   { SYNCOBJ_ROLE_RESERVATION, "reservation" }),
		  __get_str(name))
);

#define SO_DEFINE_EVENT(event)							\
	DEFINE_EVENT(syncobj_event, event,					\
		     TP_PROTO(struct so_object *obj, struct task_struct *task, u32 role), \
		     TP_ARGS(obj, task, role))

/* A thread joins a line. */
SO_DEFINE_EVENT(syncobj_block);
/* It is woken, to try again or with the object in hand. */
SO_DEFINE_EVENT(syncobj_wake);
/* A hold is taken back. Nothing is left of the thread, so the tid is 0. */
SO_DEFINE_EVENT(syncobj_owner_death);
/* A thread gets EDEADLK. */
SO_DEFINE_EVENT(syncobj_deadlock);
/* clang-format on */

#endif /* SO_TRACE_H */

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH wait
#undef TRACE_INCLUDE_FILE
#define TRACE_INCLUDE_FILE trace
#include <trace/define_trace.h>
