/* SPDX-License-Identifier: GPL-2.0 */
/* The module is loaded when the server starts, and is never unloaded. */
#ifndef SHIM_LINUX_MODULE_H
#define SHIM_LINUX_MODULE_H

#include <linux/kernel.h>

#define THIS_MODULE	     NULL
#define __module_get(module) ((void)0)
#define module_put(module)   ((void)0)

#define MODULE_DESCRIPTION(text)     _Static_assert(true, text)
#define MODULE_LICENSE(text)	     _Static_assert(true, text)
#define MODULE_PARM_DESC(name, text) _Static_assert(true, text)

extern int (*const init_module)(void);

#define module_init(function) int (*const init_module)(void) = function
#define module_exit(function) void (*const cleanup_module)(void) = function

struct module_param {
	const char *name;
	unsigned long *value;
	struct module_param *next;
};

extern struct module_param *module_params;

#define module_param_named(name, variable, type, mode)                     \
	static void __attribute__((constructor)) add_param_##name(void)    \
	{                                                                  \
		static struct module_param param = { #name, &(variable) }; \
		param.next = module_params;                                \
		module_params = &param;                                    \
	}                                                                  \
	_Static_assert(true, #name)

#endif /* SHIM_LINUX_MODULE_H */
