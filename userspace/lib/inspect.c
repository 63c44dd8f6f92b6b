// SPDX-License-Identifier: MIT
/* Asking the kernel about objects, itself and the last deadlock. */
#include "handle.h"

int syncobj_get_info(const struct syncobj *obj, struct syncobj_info *info)
{
	int err = obj ? (int)so_ioctl(obj->fd, SYNCOBJ_IOC_INFO, (uintptr_t)info) : -EINVAL;

	/* Attaching replaces the file that created a queue. */
	if (!err)
		info->flags |= obj->flags & SYNCOBJ_CREATED;
	return err;
}

int syncobj_query(const struct syncobj *obj, struct syncobj_state *state,
		  struct syncobj_party *parties, uint32_t max_parties)
{
	struct syncobj_query_args args = { .parties = (uintptr_t)parties,
					   .nr_parties = max_parties };
	long err;

	if (!obj || !state)
		return -EINVAL;
	err = so_ioctl(obj->fd, SYNCOBJ_IOC_QUERY, (uintptr_t)&args);
	if (err)
		return (int)err;
	*state = args.state;
	return (int)args.nr_parties;
}

int syncobj_list(uint64_t after, struct syncobj_info *info, struct syncobj_state *state,
		 struct syncobj_party *parties, uint32_t max_parties)
{
	struct syncobj_query_args args = {
		.after = after,
		.parties = (uintptr_t)parties,
		.nr_parties = max_parties,
	};
	long err;

	if (!info || !state)
		return -EINVAL;
	err = so_device_ioctl(SYNCOBJ_IOC_LIST, &args);
	if (err)
		return (int)err;
	*info = args.info;
	*state = args.state;
	return (int)args.nr_parties;
}

int syncobj_get_version(struct syncobj_version *version)
{
	return (int)so_device_ioctl(SYNCOBJ_IOC_VERSION, version);
}

int syncobj_get_usage(struct syncobj_usage *usage)
{
	return (int)so_device_ioctl(SYNCOBJ_IOC_USAGE, usage);
}

int syncobj_deadlock_cycle(const struct syncobj *obj, struct syncobj_cycle_step *steps,
			   uint32_t max_steps)
{
	struct syncobj_cycle_args args = { .steps = (uintptr_t)steps, .count = max_steps };

	return obj ? (int)so_ioctl(obj->fd, SYNCOBJ_IOC_CYCLE, (uintptr_t)&args) : -EINVAL;
}
