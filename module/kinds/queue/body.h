/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_BODY_H
#define SO_BODY_H

#include <linux/syncobj.h>

struct file;

/* All of these may sleep, and the first two may wait for the caller's memory. */
struct file *so_body_create(const struct syncobj_buffer *parts, u32 count, u32 length);
int so_body_read(struct file *body, u64 to, u32 length);
bool so_body_is_readable(struct file *body);
void so_body_put(struct file *body);

/* A number for the caller's descriptor of a body, which one of the next two disposes of. */
int so_body_get_fd(void);
void so_body_install(int fd, struct file *body);
void so_body_put_fd(int fd);

#endif /* SO_BODY_H */
