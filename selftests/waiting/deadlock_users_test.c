// SPDX-License-Identifier: GPL-2.0
/* Deadlock detection between users: whose holds it believes, and whose names it tells. */
#include <grp.h>
#include <sched.h>
#include <sys/prctl.h>

#include "compound.h"
#include "routed.h"

#define STRANGER 65534

/* In shared memory. A monitor that the test and one peer process each open for themselves. */
struct named {
	char name[64];
	struct syncobj *ours;
	struct syncobj *theirs;
};

static struct named *new_name(const char *label)
{
	struct named *named = shared_alloc(sizeof(*named));

	snprintf(named->name, sizeof(named->name), "deadlock_users_test.%d.%s", getpid(), label);
	return named;
}

static struct named *new_named(const char *label, mode_t mode)
{
	struct named *named = new_name(label);

	MUST(syncobj_monitor_open(&named->ours, named->name, route_flags(), mode, 0));
	return named;
}

static long become(void *unused, int64_t id)
{
	if (setgroups(0, NULL) || setresgid(id, id, id) || setresuid(id, id, id))
		return -errno;
	/* Changing users cleared it. */
	return prctl(PR_SET_PDEATHSIG, SIGKILL);
}

static long open_and_enter(void *what, int64_t unused)
{
	struct named *named = what;

	MUST(syncobj_open(&named->theirs, named->name, 0));
	return t_enter(named->theirs, FOREVER);
}

static long fetch_cycle(void *steps, int64_t count)
{
	return syncobj_deadlock_cycle(new_event(0), steps, count);
}

ROUTED_TEST(cycle_hides_what_the_caller_may_not_inspect)
{
	struct named *wanted = new_named("wanted", 0666), *held = new_named("held", 0666);
	struct named *secret = new_named("secret", 0600);
	struct syncobj_cycle_step *steps = shared_alloc(3 * sizeof(*steps));
	struct peer *stranger = peer_start(PEER_PROCESS);
	struct peer *first = peer_start(PEER_THREAD), *second = peer_start(PEER_THREAD);

	if (peer_do(stranger, become, NULL, STRANGER))
		SKIP(return, "cannot change users");
	ASSERT_EQ(0, peer_do(stranger, open_and_enter, held, 0));
	ASSERT_EQ(0, peer_do(first, job_enter, wanted->ours, 0));
	ASSERT_EQ(0, peer_do(second, job_enter, secret->ours, 0));
	peer_sleep_at(first, secret->ours, job_enter, secret->ours, 0);
	peer_sleep_at(second, held->ours, job_enter, held->ours, 0);
	ASSERT_EQ(-EDEADLK, peer_do(stranger, open_and_enter, wanted, 0));

	ASSERT_EQ(3, peer_do(stranger, fetch_cycle, steps, 3));
	EXPECT_STREQ(wanted->name, steps[0].name);
	EXPECT_STREQ("", steps[1].name);
	EXPECT_EQ(0, steps[1].object);
	EXPECT_EQ(0, steps[1].kind);
	EXPECT_EQ(peer_tid(first), steps[1].tid);
	EXPECT_STREQ(held->name, steps[2].name);
}

ROUTED_TEST(cycle_hides_the_objects_of_another_namespace)
{
	struct syncobj *wanted = new_monitor(0, 0), *held = new_monitor(0, 0);
	struct named *foreign = new_named("foreign", 0666);
	struct peer *first = peer_start(PEER_THREAD), *second = peer_start(PEER_THREAD);
	struct syncobj_cycle_step steps[3];

	if (unshare(CLONE_NEWIPC))
		SKIP(return, "cannot make a namespace");
	ASSERT_EQ(0, t_enter(held, 0));
	ASSERT_EQ(0, peer_do(first, job_enter, wanted, 0));
	ASSERT_EQ(0, peer_do(second, job_enter, foreign->ours, 0));
	peer_sleep_at(first, foreign->ours, job_enter, foreign->ours, 0);
	peer_sleep_at(second, held, job_enter, held, 0);
	ASSERT_EQ(-EDEADLK, t_enter(wanted, FOREVER));

	ASSERT_EQ(3, fetch_cycle(steps, 3));
	EXPECT_STREQ("", steps[1].name);
	EXPECT_EQ(0, steps[1].object);
}

static long create_as_held_by(void *what, int64_t id)
{
	struct named *named = what;
	struct syncobj_monitor_page *page;

	MUST(syncobj_monitor_open(&named->theirs, named->name, SYNCOBJ_CREATE, 0600, 0));
	page = map_pages_of(named->theirs);
	page->owner = id;
	return 0;
}

/* The forger holds @common, and sleeps on a monitor of its own that names @victim as owner. */
static void frame(struct peer *forger, struct peer *victim, struct named *common,
		  struct named *forged)
{
	uint64_t id = 0;

	MUST(peer_do(victim, job_own_id, common->ours, (uintptr_t)&id));
	MUST(peer_do(forger, open_and_enter, common, 0));
	MUST(peer_do(forger, create_as_held_by, forged, id));
	MUST(syncobj_open(&forged->ours, forged->name, SYNCOBJ_INSPECT));
	peer_sleep_at(forger, forged->ours, job_enter, forged->theirs, 0);
}

TEST(id_forged_by_another_user_is_not_believed)
{
	struct named *friendly = new_named("friendly", 0666), *hostile = new_named("hostile", 0666);
	struct named *decoy = new_name("decoy"), *control = new_name("control");
	struct peer *stranger = peer_start(PEER_PROCESS), *same_user = peer_start(PEER_PROCESS);
	struct peer *victim = peer_start(PEER_THREAD);

	if (peer_do(stranger, become, NULL, STRANGER))
		SKIP(return, "cannot change users");
	/* The forgery is good enough to be believed of the victim's own user. */
	frame(same_user, victim, friendly, control);
	ASSERT_EQ(-EDEADLK, peer_do(victim, job_enter, friendly->ours, 0));

	frame(stranger, victim, hostile, decoy);
	peer_sleep_at(victim, hostile->ours, job_enter, hostile->ours, 0);
	peer_kill(stranger);
	EXPECT_EQ(-EOWNERDEAD, peer_result(victim));
}

TEST_HARNESS_MAIN
