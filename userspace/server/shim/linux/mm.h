/* SPDX-License-Identifier: GPL-2.0 */
/* Pages, which pages.c keeps in memfds. Nothing maps them through a fault handler. */
#ifndef SHIM_LINUX_MM_H
#define SHIM_LINUX_MM_H

#include <linux/fs.h>

extern unsigned int page_shift;

#define PAGE_SHIFT		page_shift
#define PAGE_SIZE		(1UL << PAGE_SHIFT)
#define PAGE_MASK		(~(PAGE_SIZE - 1))
#define PAGE_ALIGN(size)	round_up(size, PAGE_SIZE)
#define offset_in_page(addr)	((unsigned long)(addr) & ~PAGE_MASK)
#define PAGE_ALIGNED(addr)	(!offset_in_page(addr))
#define PAGE_ALLOC_COSTLY_ORDER 0

void *pages_create(size_t size);
void pages_destroy(void *pages);

/* A struct page is the memory itself. */
struct page;

#define alloc_pages_exact(size, gfp)  pages_create(size)
#define __vmalloc(size, gfp)	      pages_create(size)
#define free_pages_exact(pages, size) pages_destroy(pages)
#define vfree(pages)		      pages_destroy(pages)
#define get_order(size)		      1
#define is_vmalloc_addr(addr)	      false
#define virt_to_page(addr)	      ((struct page *)(addr))
#define vmalloc_to_page(addr)	      virt_to_page(addr)
#define get_page(page)		      ((void)(page))

struct xarray {
	void *pages;
};

typedef unsigned long vm_flags_t;
typedef unsigned int vm_fault_t;

enum {
	VM_SHARED = 1,
	VM_LOCKED = 2,
	VM_DONTEXPAND = 4,
	VM_DONTDUMP = 8,
};

enum {
	VM_FAULT_OOM = 1,
	VM_FAULT_SIGBUS,
};

struct vm_area_struct {
	struct file *vm_file;
	struct mm_struct *vm_mm;
	vm_flags_t vm_flags;
	pgoff_t vm_pgoff;
	unsigned long pages;
	const struct vm_operations_struct *vm_ops;
	void *vm_private_data;
};

struct vm_fault {
	struct vm_area_struct *vma;
	pgoff_t pgoff;
	struct page *page;
};

struct vm_operations_struct {
	void (*open)(struct vm_area_struct *vma);
	void (*close)(struct vm_area_struct *vma);
	int (*may_split)(struct vm_area_struct *vma, unsigned long addr);
	vm_fault_t (*fault)(struct vm_fault *vmf);
};

#define vma_pages(vma)		    ((vma)->pages)
#define vma_set_file(vma, file)	    ((vma)->vm_file = (file))
#define vma_lookup(mm, addr)	    NULL
#define mmap_read_lock_killable(mm) 0
#define mmap_read_unlock(mm)	    ((void)0)

#endif /* SHIM_LINUX_MM_H */
