/* SPDX-License-Identifier: GPL-2.0 */
/* Every client acts as the server's user, in one namespace of each sort. */
#ifndef SHIM_LINUX_CRED_H
#define SHIM_LINUX_CRED_H

#include <linux/refcount.h>

typedef uid_t kuid_t;
typedef gid_t kgid_t;

struct task_struct;

struct user_namespace {
	struct user_namespace *parent;
	kuid_t owner;
};

struct ns_common;

struct proc_ns_operations {
	void (*get)(struct task_struct *task);
	void (*put)(struct ns_common *ns);
};

struct ns_common {
	const struct proc_ns_operations *ops;
	unsigned int inum;
	refcount_t count;
};

struct ipc_namespace {
	struct ns_common ns;
	struct user_namespace *user_ns;
};

struct nsproxy {
	struct ipc_namespace *ipc_ns;
};

extern struct nsproxy init_nsproxy;

kuid_t current_euid(void);
kgid_t current_fsgid(void);
bool in_group_p(kgid_t gid);

#define PROC_IPC_INIT_INO 0
#define GLOBAL_ROOT_UID	  0
#define INVALID_GID	  ((kgid_t)-1)

#define current_user_ns()	    (init_nsproxy.ipc_ns->user_ns)
#define current_fsuid()		    current_euid()
#define task_cred_xxx(task, field)  current_euid()
#define ns_capable(ns, cap)	    (current_euid() == GLOBAL_ROOT_UID)
#define ns_capable_noaudit(ns, cap) ns_capable(ns, cap)
#define uid_eq(a, b)		    ((a) == (b))
#define gid_eq(a, b)		    ((a) == (b))
#define gid_valid(gid)		    ((gid) != INVALID_GID)
#define __kuid_val(uid)		    (uid)
#define make_kgid(ns, gid)	    (gid)
#define from_kuid_munged(ns, uid)   (uid)
#define from_kgid_munged(ns, gid)   (gid)

#endif /* SHIM_LINUX_CRED_H */
