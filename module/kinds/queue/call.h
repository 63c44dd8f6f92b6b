/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_CALL_H
#define SO_CALL_H

#include "ends.h"

/* From &call.prepare: start over, with both ends. */
#define CALL_NEEDS_BOTH (-EXFULL)

/**
 * struct call - one operation
 * @op: its need for the ends
 * @thread: the caller
 * @claimer: whom it acts for
 * @prepare: with the ends held; sets up the move, and returns the call's result
 * @fault_in: after @prepare gave -EFAULT; true if it is worth starting over
 * @kept: a reference to the long message that it moves, or NULL
 * @xfer: for sending and receiving
 * @uargs: likewise
 * @uvec: the caller's array, if it is a batch
 * @copied: how many messages the last attempt could copy
 * @uflags: the caller's flags, if it wants the priority stored there; or 0
 * @fd: a number that is set aside for a long message's file, or negative
 * @present: how much of the first buffer has been brought in
 * @buffer: that of the stub of @kept
 * @loan: for ending a claim or a reservation
 * @acknowledges: likewise
 */
struct call {
	struct so_ends op;
	struct so_thread *thread;
	struct so_owner *claimer;
	long (*prepare)(struct call *call, struct ring_move *move);
	bool (*fault_in)(struct call *call);
	struct so_kept *kept;
	union {
		struct {
			struct ring_transfer xfer;
			struct syncobj_transfer_args __user *uargs;
			struct syncobj_buffer __user *uvec;
			u32 copied;
			u32 uflags;
			int fd;
			u32 present;
			u32 buffer;
		};
		struct {
			struct syncobj_commit_args loan;
			bool acknowledges;
		};
	};
};

static inline int identify_caller(struct call *call)
{
	call->thread = so_thread_register();
	if (IS_ERR(call->thread))
		return PTR_ERR(call->thread);
	call->op.id = call->thread->owner.id;
	call->claimer = so_acting_owner(call->thread);
	return 0;
}

long so_call_run(struct call *call);

#endif /* SO_CALL_H */
