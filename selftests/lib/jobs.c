// SPDX-License-Identifier: GPL-2.0
/* The jobs that most tests give to peers. */
#include "peer.h"
#include "route.h"
#include "support.h"

long job_sem_wait(void *sem, int64_t units)
{
	return t_sem_wait(sem, units, FOREVER);
}

long job_sem_post(void *sem, int64_t units)
{
	return t_sem_post(sem, units);
}

long job_enter(void *mon, int64_t unused)
{
	return t_enter(mon, FOREVER);
}

long job_leave(void *mon, int64_t unused)
{
	return t_leave(mon);
}

long job_wait(void *mon, int64_t cond)
{
	return t_wait(mon, cond, FOREVER);
}

long job_signal(void *mon, int64_t cond)
{
	return t_signal(mon, cond);
}

long job_read(void *rw, int64_t unused)
{
	return t_read(rw, FOREVER);
}

long job_write(void *rw, int64_t unused)
{
	return t_write(rw, FOREVER);
}

long job_unlock(void *rw, int64_t unused)
{
	return t_unlock(rw);
}

long job_adopt(void *ev, int64_t unused)
{
	return t_event_adopt(ev);
}

long job_event_set(void *ev, int64_t unused)
{
	return t_event_set(ev);
}

long job_event_wait(void *ev, int64_t unused)
{
	return t_event_wait(ev, FOREVER);
}

long job_send(void *q, int64_t message)
{
	int value = message;

	return t_send(q, &value, sizeof(value), 0, FOREVER);
}

long job_recv(void *q, int64_t unused)
{
	int value = -1;
	ssize_t length = t_recv(q, &value, sizeof(value), 0, FOREVER);

	CHECK(length < 0 || length == sizeof(value));
	return length < 0 ? length : value;
}

long job_acquire_for(void *sem, int64_t timeout_ns)
{
	uint32_t permit;

	return t_sem_acquire(sem, &permit, timeout_ns);
}

long job_enter_for(void *mon, int64_t timeout_ns)
{
	return t_enter(mon, timeout_ns);
}

long job_read_for(void *rw, int64_t timeout_ns)
{
	return t_read(rw, timeout_ns);
}

long job_write_for(void *rw, int64_t timeout_ns)
{
	return t_write(rw, timeout_ns);
}

long job_event_wait_for(void *ev, int64_t timeout_ns)
{
	return t_event_wait(ev, timeout_ns);
}

long job_own_id(void *obj, int64_t address)
{
	return bare_ioctl(fd_of(obj), SYNCOBJ_IOC_REGISTER, address);
}
