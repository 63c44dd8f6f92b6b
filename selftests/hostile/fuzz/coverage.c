// SPDX-License-Identifier: GPL-2.0
/* A point is a call to KCOV's hook, so the module's relocations list them all. */
#include <elf.h>
#include <fcntl.h>
#include <linux/kcov.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "coverage.h"
#include "support.h"

#define KCOV	     "/sys/kernel/debug/kcov"
#define TRACE_LENGTH 8192
#define TRACE_BYTES  (TRACE_LENGTH * sizeof(uint64_t))
#define MAX_TEXT     (1 << 20)

/* KCOV reports the return address, which on x86 follows the relocated operand. */
#define OPERAND_BYTES 4

static uint64_t text_address;
static bool *reached;
static __thread uint64_t *trace;
static __thread int kcov_fd;

bool coverage_init(void)
{
	char line[32];
	FILE *file;

	if (access(KCOV, W_OK) || !getenv("SYNCOBJ_MODULE"))
		return false;
	file = fopen("/sys/module/syncobj/sections/.text", "re");
	CHECK(file && fgets(line, sizeof(line), file));
	fclose(file);
	text_address = strtoull(line, NULL, 16);
	reached = shared_alloc(MAX_TEXT);
	return true;
}

void coverage_begin_thread(void)
{
	if (!reached)
		return;
	kcov_fd = MUST(open(KCOV, O_RDWR));
	MUST(ioctl(kcov_fd, KCOV_INIT_TRACE, TRACE_LENGTH));
	trace = mmap(NULL, TRACE_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, kcov_fd, 0);
	CHECK(trace != MAP_FAILED);
	MUST(ioctl(kcov_fd, KCOV_ENABLE, KCOV_TRACE_PC));
}

/* The first word counts the rest. */
void coverage_collect(void)
{
	if (!trace)
		return;
	for (uint64_t i = 1; i <= trace[0]; i++) {
		if (trace[i] - text_address < MAX_TEXT)
			reached[trace[i] - text_address] = true;
	}
	trace[0] = 0;
}

void coverage_end_thread(void)
{
	if (!trace)
		return;
	MUST(ioctl(kcov_fd, KCOV_DISABLE, 0));
	munmap(trace, TRACE_BYTES);
	close(kcov_fd);
}

static void count_in(const char *image, const Elf64_Shdr *sections, const Elf64_Shdr *table,
		     int *covered, int *total)
{
	const Elf64_Shdr *symtab = &sections[table->sh_link];
	const Elf64_Sym *symbols = (const void *)(image + symtab->sh_offset);
	const Elf64_Rela *relocations = (const void *)(image + table->sh_offset);
	const char *names = image + sections[symtab->sh_link].sh_offset;

	for (size_t i = 0; i < table->sh_size / sizeof(*relocations); i++) {
		const Elf64_Sym *symbol = &symbols[ELF64_R_SYM(relocations[i].r_info)];

		if (strcmp(names + symbol->st_name, "__sanitizer_cov_trace_pc"))
			continue;
		CHECK(relocations[i].r_offset + OPERAND_BYTES < MAX_TEXT);
		*covered += reached[relocations[i].r_offset + OPERAND_BYTES];
		++*total;
	}
}

void coverage_count(int *covered, int *total)
{
	int fd = MUST(open(getenv("SYNCOBJ_MODULE"), O_RDONLY));
	size_t size = lseek(fd, 0, SEEK_END);
	char *image = mmap(NULL, size, PROT_READ, MAP_PRIVATE, fd, 0);
	const Elf64_Ehdr *header = (void *)image;
	const Elf64_Shdr *sections;
	const char *names;

	CHECK(image != MAP_FAILED);
	sections = (void *)(image + header->e_shoff);
	names = image + sections[header->e_shstrndx].sh_offset;
	*covered = 0;
	*total = 0;
	for (int i = 0; i < header->e_shnum; i++) {
		if (!strcmp(names + sections[i].sh_name, ".rela.text"))
			count_in(image, sections, &sections[i], covered, total);
	}
	munmap(image, size);
	close(fd);
}
