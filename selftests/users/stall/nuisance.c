// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>
#include <pthread.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "nuisance.h"
#include "support.h"

#define NUISANCE_CYCLE 32
#define NUISANCE_QUEUE "syncobj-nuisance"

static struct syncobj *own[SYNCOBJ_MAX_CLAIMS];
static unsigned int nr_own;
static int own_device;

static void open_own_device(unsigned int load)
{
	own_device = MUST(open(SYNCOBJ_DEVICE, O_RDWR));
}

/* By ioctl, which leaves out the library's mapping. Not even its creator may list it. */
static int create_unreadable(void)
{
	struct syncobj_open_args args = { .kind = SYNCOBJ_KIND_SEM, .flags = SYNCOBJ_CREATE };

	return MUST(ioctl(own_device, SYNCOBJ_IOC_OPEN, &args));
}

static void create_many(unsigned int load)
{
	open_own_device(load);
	while (load--)
		create_unreadable();
}

static void list_objects(void)
{
	struct syncobj_state state;
	struct syncobj_info info;
	int err = syncobj_list(0, &info, &state, NULL, 0);

	MUST(err == -ENOENT ? 0 : err);
}

static void reopen_device(void)
{
	open_own_device(0);
	close(own_device);
}

static void create_and_close(void)
{
	close(create_unreadable());
}

static void create_mappable(unsigned int load)
{
	MUST(syncobj_sem_open(own, NULL, SYNCOBJ_CREATE, 0600, 0));
}

static void map_and_unmap(void)
{
	void *page = mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_SHARED, syncobj_fd(*own), 0);

	MUST(page == MAP_FAILED ? -errno : 0);
	munmap(page, 1);
}

static void create_set_events(unsigned int load)
{
	for (int i = 0; i < SYNCOBJ_MAX_WAIT; i++) {
		MUST(syncobj_event_open(&own[i], NULL, SYNCOBJ_CREATE | SYNCOBJ_ISOLATED, 0600));
		MUST(syncobj_event_set(own[i]));
	}
}

static void wait_for_all(void)
{
	struct syncobj_wait_item items[SYNCOBJ_MAX_WAIT];

	for (int i = 0; i < SYNCOBJ_MAX_WAIT; i++)
		items[i] = (struct syncobj_wait_item){ .obj = own[i] };
	MUST(syncobj_wait_all(items, SYNCOBJ_MAX_WAIT, SYNCOBJ_FOREVER));
}

/* For a monitor that is held. A waiter is counted before its search, but sleeps only after. */
static void await_sleeper(struct syncobj *mon)
{
	struct syncobj_party parties[2];
	struct syncobj_state state;

	while (MUST(syncobj_query(mon, &state, parties, 2)) < 2 ||
	       task_state(parties[1].tid) != 'S')
		usleep(100);
}

static void *hold_and_wait(void *link)
{
	struct syncobj **mine = link;

	MUST(syncobj_monitor_enter(mine[0], SYNCOBJ_FOREVER));
	MUST(syncobj_monitor_enter(mine[-1], SYNCOBJ_FOREVER));
	return NULL;
}

void form_chain(unsigned int length)
{
	for (nr_own = 0; nr_own < length; nr_own++)
		MUST(syncobj_monitor_open(&own[nr_own], NULL, SYNCOBJ_CREATE, 0600, 0));
	MUST(syncobj_monitor_enter(*own, 0));
	for (unsigned int i = 1; i < length; i++) {
		pthread_t thread;

		MUST(-pthread_create(&thread, NULL, hold_and_wait, &own[i]));
		await_sleeper(own[i - 1]);
	}
}

static void form_long_chain(unsigned int load)
{
	form_chain(NUISANCE_CYCLE);
}

void close_cycle(void)
{
	MUST(syncobj_monitor_enter(own[nr_own - 1], SYNCOBJ_FOREVER) == -EDEADLK ? 0 : -EPROTO);
}

static void create_queues(unsigned int load)
{
	for (nr_own = 0; nr_own < load && nr_own < SYNCOBJ_MAX_CLAIMS; nr_own++) {
		MUST(syncobj_queue_open(&own[nr_own], NULL, SYNCOBJ_CREATE, 0600, 1, 1));
		MUST(syncobj_queue_send(own[nr_own], "", 1, 0, 0));
	}
}

static void *claim_from_each(void *unused)
{
	struct syncobj_claim claim;
	char message;

	for (unsigned int i = 0; i < nr_own; i++)
		MUST(syncobj_queue_claim(own[i], &message, 1, &claim, SYNCOBJ_FOREVER));
	return unused;
}

static void claim_and_die(void)
{
	pthread_t thread;

	MUST(-pthread_create(&thread, NULL, claim_from_each, NULL));
	MUST(-pthread_join(thread, NULL));
}

void create_large_queue(void)
{
	MUST(syncobj_queue_open(own, NUISANCE_QUEUE, SYNCOBJ_CREATE, 0600, 128, 1 << 20));
	MUST(syncobj_close(*own));
}

const struct nuisance listing = { create_many, list_objects };
const struct nuisance opening_the_device = { NULL, reopen_device };
const struct nuisance creating = { open_own_device, create_and_close };
const struct nuisance mapping = { create_mappable, map_and_unmap };
const struct nuisance waiting_for_all = { create_set_events, wait_for_all };
const struct nuisance deadlocking = { form_long_chain, close_cycle };
const struct nuisance dying_with_claims = { create_queues, claim_and_die };
