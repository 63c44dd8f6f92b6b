// SPDX-License-Identifier: MIT
/* Updates of guarded data: moving a unit between two accounts, and what undoing that costs. */
#include <dlfcn.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "workloads.h"

#define MAX_ROLLBACKS 255

struct accounts {
	int64_t from, to;
};

/* The counter of a run stands for the account that is paid. */
static void settle(struct run *run, struct worker *self, const struct accounts *accounts)
{
	VERIFY(accounts->from == -accounts->to);
	run->shared->counter = accounts->to;
	self->balance = self->ops;
}

/* Here a shape's @count is the size of the data, and its @msg_size the bytes to save. */
static int open_guarded(struct run *run)
{
	MUST(object_open(&run->objects[0], (struct shape){ .kind = SYNCOBJ_KIND_MONITOR,
							   .flags = SYNCOBJ_ROLLBACK }));
	return object_data(run->objects[0], &run->foreign, run->primitive->shape.count);
}

static __always_inline void enter_and_pay(struct syncobj *mon, struct accounts *accounts)
{
	MUST(syncobj_monitor_enter(mon, SYNCOBJ_FOREVER));
	MUST(SYNCOBJ_SET(mon, accounts->from, accounts->from - 1));
	MUST(SYNCOBJ_SET(mon, accounts->to, accounts->to + 1));
}

static HOT_LOOP void work_our_update(struct run *run, struct worker *self)
{
	struct accounts *accounts = run->foreign;
	struct syncobj *mon = run->objects[0];

	do {
		enter_and_pay(mon, accounts);
		MUST(syncobj_monitor_leave(mon));
		count_op(self);
	} while (phase(run) != STOPPING);
	settle(run, self, accounts);
}

const struct primitive our_update = {
	"syncobj",
	{ .count = sizeof(struct accounts) },
	.open = open_guarded,
	.work = work_our_update,
};

static HOT_LOOP void work_mutex_update(struct run *run, struct worker *self)
{
	pthread_mutex_t *mutex = arena(run);
	struct accounts *accounts = (void *)((char *)mutex + ARENA_BYTES / 2);

	do {
		MUST(-pthread_mutex_lock(mutex));
		accounts->from--;
		accounts->to++;
		MUST(-pthread_mutex_unlock(mutex));
		count_op(self);
	} while (phase(run) != STOPPING);
	settle(run, self, accounts);
}

const struct primitive mutex_update = { "robust-mutex", .open = open_mutex,
					.work = work_mutex_update };

#if __has_include("libpmemobj.h")
#include <libpmemobj.h>

struct root {
	PMEMmutex mutex;
	struct accounts accounts;
};

/* It reads these as it is loaded, which is why it is not linked. */
static void *load_pmemobj(void)
{
	VERIFY(!setenv("PMEM_IS_PMEM_FORCE", "1", 1) && !setenv("PMEM_NO_FLUSH", "1", 1));
	return dlopen("libpmemobj.so.1", RTLD_NOW);
}

static int open_pmemobj(struct run *run)
{
	run->foreign = load_pmemobj();
	return run->foreign ? 0 : -ENOPKG;
}

static void close_pmemobj(struct run *run)
{
	VERIFY(!dlclose(run->foreign));
}

#define PMEMOBJ(name) ((__typeof__(pmemobj_##name) *)dlsym(run->foreign, "pmemobj_" #name))

/* A pool belongs to one process, so the worker makes it. */
static struct root *create_root(struct run *run, PMEMobjpool **pool)
{
	char path[64];
	PMEMoid root;

	snprintf(path, sizeof(path), "/dev/shm/syncobj-bench.%d", getpid());
	*pool = PMEMOBJ(create)(path, "bench", PMEMOBJ_MIN_POOL, 0600);
	VERIFY(*pool && !unlink(path));
	root = PMEMOBJ(root)(*pool, sizeof(struct root));
	VERIFY(root.off);
	return (void *)((char *)*pool + root.off);
}

static HOT_LOOP void work_pmemobj(struct run *run, struct worker *self)
{
	__auto_type begin = PMEMOBJ(tx_begin);
	__auto_type save = PMEMOBJ(tx_add_range_direct);
	__auto_type commit = PMEMOBJ(tx_commit);
	__auto_type end = PMEMOBJ(tx_end);
	PMEMobjpool *pool;
	struct root *root = create_root(run, &pool);

	do {
		MUST(-begin(pool, NULL, TX_PARAM_MUTEX, &root->mutex, TX_PARAM_NONE));
		MUST(-save(&root->accounts.from, sizeof(root->accounts.from)));
		root->accounts.from--;
		MUST(-save(&root->accounts.to, sizeof(root->accounts.to)));
		root->accounts.to++;
		commit();
		MUST(-end());
		count_op(self);
	} while (phase(run) != STOPPING);
	settle(run, self, &root->accounts);
}

const struct primitive pmemobj_update = { "libpmemobj", .open = open_pmemobj,
					  .close = close_pmemobj, .work = work_pmemobj };
#else
static int open_nothing(struct run *run __attribute__((unused)))
{
	return -ENOPKG;
}

const struct primitive pmemobj_update = { "libpmemobj", .open = open_nothing };
#endif

/* Return: the time from closing a holder in mid-update until the caller has the monitor. */
static int64_t time_one_rollback(struct run *run)
{
	size_t saved = run->primitive->shape.msg_size;
	struct syncobj *mon = run->objects[0], *handle;
	struct syncobj_holder *holder;
	char *data = run->foreign;
	int64_t start, end;

	MUST(object_holder(&holder));
	MUST(syncobj_for_holder(&handle, mon, holder));
	MUST(syncobj_monitor_enter(handle, 0));
	MUST(syncobj_save(handle, data, saved));
	memset(data, 1, saved);
	start = now();
	MUST(syncobj_holder_close(holder));
	MUST(syncobj_monitor_enter(mon, 0));
	end = now();
	VERIFY(!data[0] && !data[saved - 1]);
	MUST(syncobj_monitor_leave(mon));
	MUST(syncobj_close(handle));
	return end - start;
}

void measure_rollback(struct run *run, struct sample *sample)
{
	int64_t end = now() + run->settings.duration_ns;
	double times[MAX_ROLLBACKS];
	size_t count = 0;

	do
		times[count++] = (double)time_one_rollback(run);
	while (count < MAX_ROLLBACKS && now() < end);
	sample->of[DEATH_TIME] = median(times, count);
}

static HOT_LOOP void work_undoing(struct run *run, struct worker *self)
{
	struct accounts *accounts = run->foreign;
	struct syncobj *mon = run->objects[0];

	do {
		enter_and_pay(mon, accounts);
		MUST(syncobj_rollback(mon));
		MUST(syncobj_monitor_leave(mon));
		count_op(self);
	} while (phase(run) != STOPPING);
	VERIFY(!accounts->from && !accounts->to);
}

#define SAVED(label, bytes, of)                                                      \
	{                                                                            \
		label, { .count = (of), .msg_size = (bytes) }, .open = open_guarded, \
							       .work = work_undoing  \
	}

const struct primitive little_of_little = SAVED("16B-of-4KiB", 16, 4096);
const struct primitive little_of_much = SAVED("16B-of-64MiB", 16, 64 << 20);
const struct primitive more_of_much = SAVED("1MiB-of-64MiB", 1 << 20, 64 << 20);
const struct primitive much_of_much = SAVED("16MiB-of-64MiB", 16 << 20, 64 << 20);
