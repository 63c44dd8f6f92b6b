// SPDX-License-Identifier: GPL-2.0
#include <pthread.h>

#include "leave.h"

static void do_nothing(void *unused)
{
}

void exit_thread_past_a_handler(void)
{
	pthread_cleanup_push(do_nothing, NULL);
	pthread_exit(NULL);
	pthread_cleanup_pop(0);
}
