// SPDX-License-Identifier: GPL-2.0
/*
 * The caller's memory. The kernel never waits for a page while it holds an end, or a user could
 * hold the queue for as long as a fault can be made to take. So a copy that would fault fails.
 */
#include <linux/pagemap.h>
#include <linux/sizes.h>
#include <linux/uaccess.h>

#include "queue.h"

#define COPY_CHUNK SZ_256K

static bool copy_nofault(void *kernel, u64 user, u32 length, bool out)
{
	for (u32 done = 0; done < length; done += COPY_CHUNK) {
		void __user *uaddr = u64_to_user_ptr(user) + done;
		u32 chunk = min_t(u32, length - done, COPY_CHUNK);
		unsigned long left;

		if (fatal_signal_pending(current))
			return false;
		so_resched();
		pagefault_disable();
		left = out ? copy_to_user(uaddr, kernel + done, chunk) :
			     copy_from_user(kernel + done, uaddr, chunk);
		pagefault_enable();
		if (left)
			return false;
	}
	return true;
}

bool so_copy_in(void *to, u64 from, u32 length)
{
	return copy_nofault(to, from, length, false);
}

bool so_copy_out(u64 to, const void *from, u32 length)
{
	return copy_nofault((void *)from, to, length, true);
}

/* Return: false if the range is bad. */
bool so_fault_in(u64 addr, u64 size, enum so_access access)
{
	if (access == SO_TO_READ)
		return !fault_in_readable(u64_to_user_ptr(addr), size);
	if (access == SO_TO_OVERWRITE)
		return !fault_in_writeable(u64_to_user_ptr(addr), size);
	return !fault_in_safe_writeable(u64_to_user_ptr(addr), size);
}

/* Whether a range can be overwritten without a fault. It clobbers the bytes. */
bool so_is_present(u64 addr, u32 size)
{
	for (u64 at = 0; at < size; at += PAGE_SIZE - offset_in_page(addr + at)) {
		if (!so_copy_out(addr + at, "", 1))
			return false;
	}
	return true;
}

/* As SO_TO_UPDATE, but cheap if the pages are there. Only the caller may be using the bytes. */
void so_touch_for_writing(u64 addr, u32 size)
{
	char __user *start = u64_to_user_ptr(addr);
	char byte;

	for (u32 at = 0; at < size; at += PAGE_SIZE - offset_in_page(addr + at)) {
		if (get_user(byte, start + at) || put_user(byte, start + at))
			return;
	}
}
