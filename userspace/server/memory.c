// SPDX-License-Identifier: GPL-2.0
/*
 * The caller's memory. The server cannot reach it, so it works on what the client has offered,
 * and asks for the rest, much as a page fault would. Stores are collected, and go with the result.
 *
 * Like a fault, a question can take for ever. So the module already asks for no memory while it
 * holds an end of a queue, and makes sure of its results' memory before it commits.
 */
#include "kinds/queue/queue.h"
#include "server.h"

/* A record from the client, of any size. */
struct offer {
	struct offer *next;
	u64 addr;
	u64 size;
	u32 flags;
	char bytes[];
};

static struct offer *offer_alloc(u64 addr, u64 size, u32 flags)
{
	struct offer *offer = malloc(sizeof(*offer) + (flags & SO_BYTES_FOLLOW ? size : 0));

	if (offer)
		*offer = (struct offer){ this_call()->offers, addr, size, flags };
	return offer;
}

/* Return: the bytes of the record at *@at, which is moved on; NULL if there is no whole one. */
static const char *next_record(struct so_record *record, u32 *at)
{
	const struct client *client = this_client();
	const char *start = client->box->records + *at;
	u32 left = client->message.length - *at;

	if (left < sizeof(*record))
		return NULL;
	memcpy(record, start, sizeof(*record));
	__atomic_signal_fence(__ATOMIC_SEQ_CST); /* so that the copy is what gets checked */
	if (so_record_size(record->size, record->flags) > left)
		return NULL;
	*at += so_record_size(record->size, record->flags);
	return start + sizeof(*record);
}

/* Copy the records of the client's latest message. Any that are lost will be asked for again. */
void memory_accept_offers(void)
{
	struct so_record record;
	const char *bytes;

	for (u32 at = 0; (bytes = next_record(&record, &at));) {
		struct offer *offer = offer_alloc(record.addr, record.size, record.flags);

		if (!offer)
			break;
		if (record.flags & SO_BYTES_FOLLOW)
			memcpy(offer->bytes, bytes, record.size);
		this_call()->offers = offer;
	}
}

void memory_forget_offers(struct call *call)
{
	for (struct offer *next; call->offers; call->offers = next) {
		next = call->offers->next;
		free(call->offers);
	}
}

/* Go through the caller's descriptors that were there when *@cursor was NULL. */
bool memory_next_file(const struct offer **cursor, int *fd, u64 *id)
{
	const struct offer *offer = *cursor ? (*cursor)->next : this_call()->offers;

	while (offer && !(offer->flags & SO_FILE))
		offer = offer->next;
	if (offer) {
		*cursor = offer;
		*fd = (int)offer->size;
		*id = offer->addr;
	}
	return offer;
}

static const struct offer *find(u64 addr, u64 size, u32 access)
{
	const struct offer *offer = this_call()->offers;

	while (offer && !((offer->flags & (access | SO_FILE)) == access && addr >= offer->addr &&
			  size <= offer->size && addr - offer->addr <= offer->size - size))
		offer = offer->next;
	return offer;
}

static bool fetch_part(struct offer *offer, u64 done, u32 size)
{
	const struct so_message question = {
		.op = SO_OP_FETCH, .cmd = offer->flags, .arg = offer->addr + done, .size = size
	};
	struct so_record record;
	const char *bytes;
	u32 at = 0;

	bytes = mailbox_ask(&question, NULL) ? next_record(&record, &at) : NULL;
	if (!bytes || record.size != size || record.flags != offer->flags)
		return false;
	if (offer->flags & SO_BYTES_FOLLOW)
		memcpy(offer->bytes + done, bytes, size);
	return true;
}

/* @access is SO_BYTES_FOLLOW or SO_WRITABLE. Return: false if the range is bad. */
static bool fault_in(u64 addr, u64 size, u32 access)
{
	u64 most = access == SO_WRITABLE ? SZ_1G : SO_CHUNK_SIZE;
	struct offer *offer;

	if (!size || find(addr, size, access))
		return true;
	offer = offer_alloc(addr, size, access);
	if (!offer)
		return false;
	for (u64 done = 0; done < size; done += most) {
		if (!fetch_part(offer, done, min(size - done, most))) {
			free(offer);
			return false;
		}
	}
	this_call()->offers = offer;
	return true;
}

static bool add_store(struct call *call, u64 addr, const void *bytes, u32 size)
{
	const struct so_record record = { addr, size, SO_BYTES_FOLLOW };
	size_t length = call->length + so_record_size(size, record.flags);

	if (length > call->capacity) {
		size_t capacity = max(length, 2 * call->capacity);
		char *stores = realloc(call->stores, capacity);

		if (!stores)
			return false;
		call->stores = stores;
		call->capacity = capacity;
	}
	memset(call->stores + length - sizeof(u64), 0, sizeof(u64));
	memcpy(call->stores + call->length, &record, sizeof(record));
	memcpy(call->stores + call->length + sizeof(record), bytes, size);
	call->length = length;
	return true;
}

static bool store(u64 to, const void *from, u64 size)
{
	if (size && !find(to, size, SO_WRITABLE))
		return false;
	for (u64 done = 0; done < size; done += SO_CHUNK_SIZE) {
		if (!add_store(this_call(), to + done, from + done,
			       min(size - done, SO_CHUNK_SIZE)))
			return false;
	}
	return true;
}

bool so_copy_in(void *to, u64 from, u32 length)
{
	const struct offer *offer = find(from, length, SO_BYTES_FOLLOW);

	so_resched();
	if (fatal_signal_pending(current))
		return false;
	if (offer)
		memcpy(to, offer->bytes + (from - offer->addr), length);
	return offer || !length;
}

/* After a failure the operation starts over or fails, so what it has stored is of no use. */
bool so_copy_out(u64 to, const void *from, u32 length)
{
	so_resched();
	if (!fatal_signal_pending(current) && store(to, from, length))
		return true;
	this_call()->length = 0;
	return false;
}

bool so_fault_in(u64 addr, u64 size, enum so_access access)
{
	return fault_in(addr, size, access == SO_TO_READ ? SO_BYTES_FOLLOW : SO_WRITABLE);
}

bool so_is_present(u64 addr, u32 size)
{
	return !size || find(addr, size, SO_WRITABLE);
}

void so_touch_for_writing(u64 addr, u32 size)
{
	fault_in(addr, size, SO_WRITABLE);
}

unsigned long copy_from_user(void *to, const void __user *from, unsigned long size)
{
	u64 addr = (uintptr_t)from;

	return fault_in(addr, size, SO_BYTES_FOLLOW) && so_copy_in(to, addr, size) ? 0 : size;
}

unsigned long copy_to_user(void __user *to, const void *from, unsigned long size)
{
	u64 addr = (uintptr_t)to;

	return fault_in(addr, size, SO_WRITABLE) && store(addr, from, size) ? 0 : size;
}

long strncpy_from_user(char *to, const char __user *from, long size)
{
	for (long length = 0; length < size; length++) {
		if (copy_from_user(to + length, u64_to_user_ptr((uintptr_t)from + length), 1))
			return -EFAULT;
		if (!to[length])
			return length;
	}
	return size;
}

void *memdup_user(const void __user *from, size_t size)
{
	void *copy = malloc(size);

	if (!copy)
		return ERR_PTR(-ENOMEM);
	if (!copy_from_user(copy, from, size))
		return copy;
	free(copy);
	return ERR_PTR(-EFAULT);
}
