// SPDX-License-Identifier: MIT
#include <dlfcn.h>

#include "libc.h"

static const char *const names[LIBC_FUNCTIONS] = {
	[LIBC_sem_close] = "sem_close",
	[LIBC_sem_wait] = "sem_wait",
	[LIBC_sem_trywait] = "sem_trywait",
	[LIBC_sem_timedwait] = "sem_timedwait",
	[LIBC_sem_clockwait] = "sem_clockwait",
	[LIBC_sem_post] = "sem_post",
	[LIBC_sem_getvalue] = "sem_getvalue",
#if __TIMESIZE == 32
	[LIBC___sem_timedwait64] = "__sem_timedwait64",
	[LIBC___sem_clockwait64] = "__sem_clockwait64",
#endif
};

static void *functions[LIBC_FUNCTIONS];

/* Another library's constructor may call before ours has run. */
void *libc_function(enum libc_function which)
{
	void *function = __atomic_load_n(&functions[which], __ATOMIC_RELAXED);

	if (!function) {
		function = dlsym(RTLD_NEXT, names[which]);
		__atomic_store_n(&functions[which], function, __ATOMIC_RELAXED);
	}
	return function;
}

/* dlsym() is not async-signal-safe, and the first sem_post() may be a handler's. */
static void __attribute__((constructor)) look_up_all(void)
{
	for (int which = 0; which < LIBC_FUNCTIONS; which++)
		libc_function(which);
}
