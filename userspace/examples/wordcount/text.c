// SPDX-License-Identifier: MIT
#include <ctype.h>
#include <err.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "text.h"

/* Versions of wc disagree on whether a byte that cannot be printed starts a word. */
static bool any_byte_starts_word;

static bool in_word_after(unsigned char byte, bool in_word)
{
	return !isspace(byte) && (in_word || any_byte_starts_word || isprint(byte));
}

struct counts text_count(const unsigned char *text, size_t length, bool in_word)
{
	struct counts counts = { .bytes = length };

	for (size_t i = 0; i < length; i++) {
		bool was_in_word = in_word;

		in_word = in_word_after(text[i], in_word);
		counts.words += in_word && !was_in_word;
		counts.lines += text[i] == '\n';
	}
	return counts;
}

bool text_ends_in_word(const unsigned char *text, size_t length, bool in_word)
{
	while (length--) {
		if (isspace(text[length]) || in_word_after(text[length], false))
			return !isspace(text[length]);
	}
	return in_word;
}

static void __attribute__((noreturn)) exec_wc(int input, int output)
{
	/* POSIXLY_CORRECT keeps GNU wc from taking a no-break space for a space. */
	if (dup2(input, STDIN_FILENO) >= 0 && dup2(output, STDOUT_FILENO) >= 0 &&
	    !setenv("LC_ALL", "C", 1) && !setenv("POSIXLY_CORRECT", "1", 1))
		execlp("wc", "wc", "-l", "-w", "-c", NULL);
	warn("cannot run wc");
	_exit(EXIT_FAILURE);
}

static unsigned long long next_number(char **text)
{
	const char *start = *text;
	unsigned long long number = strtoull(start, text, 10);

	if (*text == start)
		errx(EXIT_FAILURE, "wc did not print three numbers");
	return number;
}

struct counts wc_count(int fd)
{
	int output = memfd_create("wc", MFD_CLOEXEC), status;
	char line[128] = "", *rest = line;
	struct counts counts;
	pid_t pid;

	if (output < 0 || lseek(fd, 0, SEEK_SET) < 0)
		err(EXIT_FAILURE, "cannot prepare for wc");
	pid = fork();
	if (!pid)
		exec_wc(fd, output);
	if (pid < 0 || waitpid(pid, &status, 0) < 0 || pread(output, line, sizeof(line) - 1, 0) < 0)
		err(EXIT_FAILURE, "cannot run wc");
	if (status)
		errx(EXIT_FAILURE, "wc failed");
	close(output);
	counts.lines = next_number(&rest);
	counts.words = next_number(&rest);
	counts.bytes = next_number(&rest);
	return counts;
}

void text_init(void)
{
	int sample = memfd_create("sample", MFD_CLOEXEC);

	if (sample < 0 || write(sample, "\1", 1) != 1)
		err(EXIT_FAILURE, "cannot prepare for wc");
	any_byte_starts_word = wc_count(sample).words;
	close(sample);
}
