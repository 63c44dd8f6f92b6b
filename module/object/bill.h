/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_BILL_H
#define SO_BILL_H

#include "object.h"

/* What one user pays for in an object. It lasts as long as the object, whose lock guards it. */
struct so_bill {
	struct so_bill *next;
	struct so_account *account;
	size_t bytes;
};

struct so_bill *so_bill_current(struct so_object *obj);
int so_bill_add(struct so_bill *bill, size_t bytes);
void so_bill_subtract(struct so_bill *bill, size_t bytes);
void so_bills_retire(struct so_object *obj);
void so_bills_free(struct so_object *obj);

#endif /* SO_BILL_H */
