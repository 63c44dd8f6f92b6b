// SPDX-License-Identifier: GPL-2.0
#include "guarded.h"
#include "support.h"

struct guarded new_guarded(uint32_t kind, unsigned int flags, size_t size)
{
	struct guarded g = { .kind = kind, .size = size };
	void *data;

	flags |= SYNCOBJ_ROLLBACK;
	g.lock = kind == SYNCOBJ_KIND_MONITOR ? new_monitor(flags, 2) : new_rwlock(flags);
	CHECK(MUST(syncobj_data(g.lock, &data, size)) == size);
	g.words = data;
	return g;
}

int t_take(const struct guarded *g, int64_t timeout_ns)
{
	return (g->kind == SYNCOBJ_KIND_MONITOR ? t_enter : t_write)(g->lock, timeout_ns);
}

int t_give(const struct guarded *g)
{
	return (g->kind == SYNCOBJ_KIND_MONITOR ? t_leave : t_unlock)(g->lock);
}

int t_save(const struct guarded *g, const void *addr, size_t len)
{
	struct syncobj_save_args args = { (uintptr_t)addr - (uintptr_t)g->words, len };

	return go_bare() ? acting_ioctl(g->lock, SYNCOBJ_IOC_SAVE, (uintptr_t)&args) :
			   syncobj_save(acting(g->lock), addr, len);
}

int t_rollback(const struct guarded *g)
{
	return go_bare() ? acting_ioctl(g->lock, SYNCOBJ_IOC_ROLLBACK, 0) :
			   syncobj_rollback(acting(g->lock));
}

int t_store(const struct guarded *g, size_t index, uint64_t value)
{
	int err = t_save(g, &g->words[index], sizeof(value));

	if (!err)
		g->words[index] = value;
	return err;
}

long job_update(void *g, int64_t value)
{
	return t_take(g, FOREVER) ?: t_store(g, 0, value);
}

long job_look(void *guarded, int64_t timeout_ns)
{
	const struct guarded *g = guarded;
	long found = t_take(g, timeout_ns);

	if (found)
		return found;
	found = g->words[0];
	return t_give(g) ?: found;
}
