/* SPDX-License-Identifier: GPL-2.0 */
/* The heap. */
#ifndef SHIM_LINUX_SLAB_H
#define SHIM_LINUX_SLAB_H

#include <linux/kernel.h>
#include <stdlib.h>

#define kmalloc(size, gfp)	     malloc(size)
#define kvmalloc(size, gfp)	     malloc(size)
#define kzalloc(size, gfp)	     calloc(1, size)
#define kvzalloc(size, gfp)	     calloc(1, size)
#define kmalloc_array(n, size, gfp)  calloc(n, size)
#define kvmalloc_array(n, size, gfp) calloc(n, size)
#define kvcalloc(n, size, gfp)	     calloc(n, size)
#define kstrdup(string, gfp)	     strdup(string)
#define kfree(memory)		     free((void *)(memory))
#define kvfree(memory)		     kfree(memory)

#endif /* SHIM_LINUX_SLAB_H */
