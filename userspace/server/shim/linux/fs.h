/* SPDX-License-Identifier: GPL-2.0 */
/* Open files. A client's descriptor of one is a socket; see descriptor.c. */
#ifndef SHIM_LINUX_FS_H
#define SHIM_LINUX_FS_H

#include <fcntl.h>
#include <linux/uaccess.h>
#include <linux/wait.h>
#include <sys/epoll.h>

#define FMODE_WRITE 2
#define MAY_WRITE   2
#define MAY_READ    4

struct inode;
struct vm_area_struct;

struct address_space {
	struct inode *host;
	const void *a_ops;
};

struct seq_file;

struct file {
	refcount_t count;
	unsigned int f_mode;
	const struct file_operations *f_op;
	struct address_space *f_mapping;
	void *private_data;
};

/* The entry, and the queue that it has been added to. */
typedef struct {
	wait_queue_entry_t entry;
	wait_queue_head_t *queue;
} poll_table;

struct file_operations {
	const void *owner;
	const void *open;
	const void *compat_ioctl;
	long (*unlocked_ioctl)(struct file *file, unsigned int cmd, unsigned long arg);
	__poll_t (*poll)(struct file *file, poll_table *table);
	int (*mmap)(struct file *file, struct vm_area_struct *vma);
	int (*fsync)(struct file *file, loff_t start, loff_t end, int datasync);
	void (*show_fdinfo)(struct seq_file *seq, struct file *file);
	int (*release)(struct inode *inode, struct file *file);
};

#define nonseekable_open	       NULL
#define compat_ptr_ioctl	       NULL
#define file_inode(file)	       NULL
#define address_space_init_once(space) ((void)(space))
#define seq_printf(seq, ...)	       fprintf((FILE *)(seq), __VA_ARGS__)

struct file *anon_inode_getfile(const char *name, const struct file_operations *f_op, void *data,
				int flags);
int anon_inode_getfd(const char *name, const struct file_operations *f_op, void *data, int flags);
int get_unused_fd_flags(unsigned int flags);
void fd_install(int fd, struct file *file);
struct file *fget(int fd);
void fput(struct file *file);

/* The end of the call closes a socket that was not used. */
#define put_unused_fd(fd) ((void)(fd))

static inline struct file *get_file(struct file *file)
{
	refcount_inc(&file->count);
	return file;
}

static inline void poll_wait(struct file *file, wait_queue_head_t *queue, poll_table *table)
{
	if (table && !table->queue) {
		table->queue = queue;
		add_wait_queue(queue, &table->entry);
	}
}

#endif /* SHIM_LINUX_FS_H */
