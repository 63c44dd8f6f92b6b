/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_FILE_H
#define SO_FILE_H

#include <linux/fs.h>

struct so_open;

extern const struct file_operations so_object_fops;

int so_file_open(struct so_open *open);

#endif /* SO_FILE_H */
