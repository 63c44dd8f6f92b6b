// SPDX-License-Identifier: GPL-2.0
#include <sys/mman.h>
#include <syncobj.h>

#include "older.h"

bool pretend_older_module;

/* The shim calls this, and learns from the refusal what the module lacks. */
void *mmap(void *addr, size_t length, int prot, int flags, int fd, off_t offset)
{
	if (pretend_older_module && offset == SYNCOBJ_MSYNC_OFFSET) {
		errno = EINVAL;
		return MAP_FAILED;
	}
	return mmap64(addr, length, prot, flags, fd, offset);
}
