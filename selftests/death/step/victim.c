// SPDX-License-Identifier: GPL-2.0
#include <elf.h>
#include <sched.h>
#include <signal.h>
#include <sys/ptrace.h>
#include <sys/uio.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <unistd.h>

#include "../../../userspace/lib/self.h"
#include "support.h"
#include "victim.h"

#if defined(__x86_64__)
#define PROGRAM_COUNTER rip
#elif defined(__i386__)
#define PROGRAM_COUNTER eip
#else
#define PROGRAM_COUNTER pc
#endif

/* With this, the victim says that it is before or after its body. */
#define SIG_MARK SIGUSR2
/* And with this, before or after a call to the server, which is one step as an ioctl is. */
#define SIG_CALL SIGUSR1

static struct {
	pid_t pid;
	bool at_end;
	bool has_breakpoint;
	__u64 tracer_id;
	struct so_self self;
	void (*prologue)(void);
	void (*body)(void);
} victim;

static char stack[256 * 1024] __attribute__((aligned(16)));

/* Such a victim's search for its slot among the claimers would be longer than the trace. */
bool victim_collides(__u64 id)
{
	return !(((id ^ victim.tracer_id) >> SYNCOBJ_WORD_SHIFT) % SYNCOBJ_CLAIMER_SLOTS);
}

static int victim_main(void *obj)
{
	pid_t pid = getpid();

	MUST(ptrace(PTRACE_TRACEME, 0, NULL, NULL));
	kill(pid, SIG_MARK);
	CHECK(so_register(fd_of(obj)));
	so_self.slot = 0;
	if (!victim_collides(so_self.id))
		victim.prologue();
	kill(pid, SIG_MARK);
	victim.body();
	return kill(pid, SIG_MARK);
}

#if defined(__x86_64__) || defined(__i386__)
#define DR_CONTROL 7
#define DR_ENABLE  1

/* A trap instruction would be in the text of the survivors too. */
static bool set_debug_register(int index, uintptr_t value)
{
	return !ptrace(PTRACE_POKEUSER, victim.pid,
		       offsetof(struct user, u_debugreg) + index * sizeof(long), value);
}

static bool enable_breakpoint(bool enabled)
{
	return set_debug_register(DR_CONTROL, enabled ? DR_ENABLE : 0);
}

static bool set_breakpoint(uintptr_t address)
{
	return set_debug_register(0, address) && enable_breakpoint(true);
}

#else
static bool set_breakpoint(uintptr_t address)
{
	return false;
}

static bool enable_breakpoint(bool enabled)
{
	return false;
}
#endif

typeof(so_raw_ioctl) __real_so_raw_ioctl, __wrap_so_raw_ioctl;

/* The linker sends the library's calls here. */
long __wrap_so_raw_ioctl(int fd, unsigned long cmd, uintptr_t arg)
{
	bool traced = on_server() && getpid() == victim.pid;
	long ret;

	if (traced)
		kill(victim.pid, SIG_CALL);
	ret = __real_so_raw_ioctl(fd, cmd, arg);
	if (traced)
		kill(victim.pid, SIG_CALL);
	return ret;
}

static int await_stop(void)
{
	int status;

	CHECK(waitpid(victim.pid, &status, 0) == victim.pid && WIFSTOPPED(status));
	return WSTOPSIG(status);
}

static int run(enum __ptrace_request how)
{
	MUST(ptrace(how, victim.pid, NULL, NULL));
	return await_stop();
}

static void finish_call(void)
{
	enable_breakpoint(false);
	CHECK(run(PTRACE_CONT) == SIG_CALL);
	enable_breakpoint(victim.has_breakpoint);
}

/* The victim borrows this thread's local storage, so the two take turns with the id in it. */
static bool resume(enum __ptrace_request how)
{
	struct so_self own = so_self;
	int sig;

	so_self = victim.self;
	while ((sig = run(how)) == SIG_CALL)
		finish_call();
	CHECK(sig == SIGTRAP || sig == SIG_MARK);
	victim.at_end = sig == SIG_MARK;
	victim.self = so_self;
	so_self = own;
	return !victim.at_end;
}

static void spawn(struct syncobj *obj)
{
	victim.self = (struct so_self){};
	victim.has_breakpoint = false;
	victim.pid = MUST(
		clone(victim_main, stack + sizeof(stack), CLONE_VM | CLONE_FILES | SIGCHLD, obj));
	await_stop();
	MUST(ptrace(PTRACE_SETOPTIONS, victim.pid, NULL, PTRACE_O_EXITKILL));
	resume(PTRACE_CONT);
}

void victim_start(struct syncobj *obj, void (*prologue)(void), void (*body)(void))
{
	victim.tracer_id = so_id(fd_of(obj));
	victim.prologue = prologue;
	victim.body = body;
	for (spawn(obj); victim_collides(victim.self.id); spawn(obj))
		victim_kill();
	victim.at_end = false;
}

uintptr_t victim_address(void)
{
	struct user_regs_struct regs;
	struct iovec vec = { &regs, sizeof(regs) };

	MUST(ptrace(PTRACE_GETREGSET, victim.pid, NT_PRSTATUS, &vec));
	return regs.PROGRAM_COUNTER;
}

bool victim_step(void)
{
	return resume(PTRACE_SINGLESTEP);
}

/* A string instruction is many steps at one address, but trips a breakpoint once. */
void victim_run_to(const uintptr_t *trace, int step)
{
	int entry = step;
	bool more = true;

	while (entry && trace[entry - 1] == trace[step])
		entry--;
	victim.has_breakpoint = entry && set_breakpoint(trace[step]);
	if (victim.has_breakpoint) {
		for (int i = 0; more && i <= entry; i++) {
			if (trace[i] == trace[step] && (!i || trace[i - 1] != trace[i]))
				more = resume(PTRACE_CONT);
		}
		step -= entry;
	}
	while (more && step--)
		more = victim_step();
}

void victim_finish(void)
{
	victim.has_breakpoint = false;
	enable_breakpoint(false);
	CHECK(victim.at_end || !resume(PTRACE_CONT));
}

void victim_kill(void)
{
	int status;

	MUST(kill(victim.pid, SIGKILL));
	CHECK(waitpid(victim.pid, &status, 0) == victim.pid && status == SIGKILL);
}
