// SPDX-License-Identifier: GPL-2.0
/* How many objects, and how much memory, each user has created. */
#include <linux/cred.h>
#include <linux/hashtable.h>
#include <linux/moduleparam.h>
#include <linux/mutex.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/user_namespace.h>

#include "quota.h"

static unsigned long max_objects = 65536;
module_param(max_objects, ulong, 0644);
MODULE_PARM_DESC(max_objects, "objects that one user may have created");

static unsigned long max_bytes = SZ_1G;
module_param(max_bytes, ulong, 0644);
MODULE_PARM_DESC(max_bytes, "memory that one user's objects may take");

/* Exists while the user has objects. */
struct so_account {
	struct hlist_node node;
	kuid_t uid;
	unsigned long objects;
	unsigned long bytes;
};

/* Guards the table and every account. */
static DEFINE_MUTEX(quota_lock);
static DEFINE_HASHTABLE(accounts, 8);

/* A user namespace must not multiply its creator's quota by its number of ids. */
static kuid_t paying_user(void)
{
	kuid_t uid = current_euid();

	for (struct user_namespace *ns = current_user_ns(); ns->parent; ns = ns->parent) {
		if (!uid_eq(ns->owner, GLOBAL_ROOT_UID))
			uid = ns->owner;
	}
	return uid;
}

static struct so_account *find_account(kuid_t uid)
{
	struct so_account *account;

	lockdep_assert_held(&quota_lock);
	hash_for_each_possible(accounts, account, node, __kuid_val(uid)) {
		if (uid_eq(account->uid, uid))
			return account;
	}
	return NULL;
}

static struct so_account *charge(kuid_t uid, size_t bytes)
{
	struct so_account *account = find_account(uid);

	if ((account ? account->objects : 0) >= READ_ONCE(max_objects))
		return ERR_PTR(-ENOSPC);
	if ((account ? account->bytes : 0) + bytes > READ_ONCE(max_bytes))
		return ERR_PTR(-EDQUOT);
	if (!account) {
		account = kzalloc(sizeof(*account), GFP_KERNEL);
		if (!account)
			return ERR_PTR(-ENOMEM);
		account->uid = uid;
		hash_add(accounts, &account->node, __kuid_val(uid));
	}
	account->objects++;
	account->bytes += bytes;
	return account;
}

/* Return: the account that was charged for one object, or an error pointer. */
struct so_account *so_quota_charge(size_t bytes)
{
	struct so_account *account;

	mutex_lock(&quota_lock);
	account = charge(paying_user(), bytes);
	mutex_unlock(&quota_lock);
	return account;
}

void so_quota_uncharge(struct so_account *account, size_t bytes)
{
	mutex_lock(&quota_lock);
	account->bytes -= bytes;
	if (!--account->objects) {
		hash_del(&account->node);
		kfree(account);
	}
	mutex_unlock(&quota_lock);
}

void so_quota_usage(struct syncobj_usage *usage)
{
	struct so_account *account;

	usage->max_objects = READ_ONCE(max_objects);
	usage->max_bytes = READ_ONCE(max_bytes);
	mutex_lock(&quota_lock);
	account = find_account(paying_user());
	if (account) {
		usage->objects = account->objects;
		usage->bytes = account->bytes;
	}
	mutex_unlock(&quota_lock);
}
