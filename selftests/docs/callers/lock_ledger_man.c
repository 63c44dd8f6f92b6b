// SPDX-License-Identifier: GPL-2.0
/* syncobj_repaired(3) has its own copy of the guide's function. */
#include "lock_ledger.c"
