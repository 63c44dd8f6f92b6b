// SPDX-License-Identifier: MIT
/* A line is given as soon as it is whole, so nothing here waits for a byte that it can do without. */
#include <poll.h>
#include <string.h>
#include <unistd.h>

#include "base/base.h"
#include "base/text.h"
#include "input.h"

#define NOT_A_CHARACTER (-2)
/* Room for one more character, and a NUL. */
#define LINE_SLACK 8

struct encoding {
	const char *name;
	size_t width; /* of a unit */
	bool big_endian;
	const char *mark;
	size_t mark_length;
};

static const struct encoding utf8 = { "UTF-8", 1, false, "\xef\xbb\xbf", 3 };
static const struct encoding utf16le = { "UTF-16", 2, false, "\xff\xfe", 2 };
static const struct encoding utf16be = { "UTF-16", 2, true, "\xfe\xff", 2 };
static const struct encoding utf32le = { "UTF-32", 4, false, "\xff\xfe\0\0", 4 };
static const struct encoding utf32be = { "UTF-32", 4, true, "\0\0\xfe\xff", 4 };

/* Another process may have left a shared pipe or terminal non-blocking. */
bool worth_retrying(int fd, short events)
{
	struct pollfd ready = { .fd = fd, .events = events };

	return errno == EINTR || (errno == EAGAIN && poll(&ready, 1, -1) > 0);
}

/* Return: false if the input ends before @count bytes are at hand. */
static bool fill(struct input *input, size_t count)
{
	while (input->end - input->next < count && !input->ended) {
		ssize_t length;

		input->end -= input->next;
		memmove(input->bytes, input->bytes + input->next, input->end);
		input->next = 0;
		length = read(STDIN_FILENO, input->bytes + input->end,
			      sizeof(input->bytes) - input->end);
		if (length >= 0)
			input->end += length;
		else if (!worth_retrying(STDIN_FILENO, POLLIN))
			die_errno("standard input");
		input->ended = !length;
	}
	return input->end - input->next >= count;
}

static uint32_t unit_at(const unsigned char *bytes, const struct encoding *encoding)
{
	uint32_t unit = 0;

	for (size_t i = 0; i < encoding->width; i++)
		unit = unit << 8 | bytes[encoding->big_endian ? i : encoding->width - 1 - i];
	return unit;
}

static bool starts_with_mark(struct input *input, const struct encoding *encoding)
{
	for (size_t i = 0; i < encoding->mark_length; i++) {
		/* A NUL may be a whole message, which must not wait for the next. */
		bool may_wait = !i || input->bytes[i - 1] != (unsigned char)input->delimiter;

		if (!(may_wait ? fill(input, i + 1) : i < input->end) ||
		    input->bytes[i] != (unsigned char)encoding->mark[i])
			return false;
	}
	return true;
}

/* Without a mark: in its first bytes most newlines are wide ones, or all characters are ASCII. */
static bool looks_like(const struct input *input, const struct encoding *encoding)
{
	size_t units = input->end / encoding->width, ascii = 0, newlines = 0, newline_bytes = 0;

	for (size_t i = 0; i < input->end; i++)
		newline_bytes += input->bytes[i] == '\n';
	for (size_t i = 0; i < units; i++) {
		uint32_t unit = unit_at(input->bytes + i * encoding->width, encoding);

		if (!unit)
			return false;
		ascii += unit < 0x80;
		newlines += unit == '\n';
	}
	return (ascii > 1 && newlines * 2 > newline_bytes) || (ascii > 3 && ascii == units);
}

static const struct encoding *detect_encoding(struct input *input)
{
	/* UTF-32 is first, since its mark begins as that of UTF-16 does. */
	static const struct encoding *const wide[] = { &utf32le, &utf32be, &utf16le, &utf16be };

	for (size_t i = 0; i < ARRAY_SIZE(wide); i++) {
		if (starts_with_mark(input, wide[i]))
			return wide[i];
	}
	/* Short messages that end in NUL look just like it. */
	for (size_t i = 0; input->delimiter && i < ARRAY_SIZE(wide); i++) {
		if (looks_like(input, wide[i]))
			return wide[i];
	}
	return &utf8;
}

static int32_t next_unit(struct input *input, const struct encoding *encoding)
{
	uint32_t unit;

	if (!fill(input, encoding->width))
		return input->next == input->end ? EOF : NOT_A_CHARACTER;
	unit = unit_at(input->bytes + input->next, encoding);
	input->next += encoding->width;
	return unit > 0x10ffff ? NOT_A_CHARACTER : (int32_t)unit;
}

/* Return: a character, but of UTF-8 only one byte. */
static int32_t next_character(struct input *input)
{
	int32_t unit = next_unit(input, input->encoding), low;

	if (unit < 0xd800 || unit > 0xdfff)
		return unit;
	low = unit < 0xdc00 && input->encoding->width == 2 ? next_unit(input, input->encoding) : 0;
	if (low < 0xdc00 || low > 0xdfff)
		return NOT_A_CHARACTER;
	return 0x10000 + ((unit - 0xd800) << 10) + (low - 0xdc00);
}

/* Each of LF, CR, and any number of CRs before an LF, is one newline. */
static int32_t next_of_text(struct input *input)
{
	while (!input->holds) {
		size_t returns = input->returns;
		int32_t code = next_character(input);

		input->returns = code == '\r' ? returns + 1 : 0;
		if (code == '\r' && !returns)
			return '\n';
		if (returns && (code == '\r' || code == '\n'))
			continue;
		input->blank_lines = returns ? returns - 1 : 0;
		input->held = code;
		input->holds = true;
	}
	if (input->blank_lines) {
		input->blank_lines--;
		return '\n';
	}
	input->holds = false;
	return input->held;
}

/* Return: how many bytes of UTF-8 it takes. */
static size_t encode(char *bytes, uint32_t code)
{
	size_t length = code < 0x80 ? 1 : code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;

	for (size_t i = length - 1; i; i--, code >>= 6)
		bytes[i] = (char)(0x80 | (code & 0x3f));
	bytes[0] = (char)(length == 1 ? code : 0xff00 >> length | code);
	return length;
}

static bool has_utf8_mark(const char *line, size_t length)
{
	return length >= utf8.mark_length && !memcmp(line, utf8.mark, utf8.mark_length);
}

static bool has_stray_nul(const struct input *input, const char *line, size_t length)
{
	return input->delimiter && memchr(line, '\0', length);
}

static void warn_of_text(struct input *input, const char *line, size_t length)
{
	static const char *const causes[2][3] = {
		{ NULL, "a Windows line end (CRLF)", "a carriage return (CR)" },
		{ "a byte-order mark", "a byte-order mark and a Windows line end (CRLF)",
		  "a byte-order mark and a carriage return (CR)" },
	};
	const char *cr = input->delimiter ? memchr(line, '\r', length) : NULL;
	const char *cause = causes[has_utf8_mark(line, length)][!cr			? 0 :
								cr == line + length - 1 ? 1 :
											  2];

	if (input->encoding != &utf8)
		say("warning: the input looks like %s, and is sent as it is; --text converts it",
		    input->encoding->name);
	else if (cause)
		say("warning: %s %llu has %s, and is sent as it is; --text converts it",
		    input->delimiter ? "line" : "record", input->line, cause);
	else
		return;
	input->warned_of_text = true;
}

static void warn_once(struct input *input, const char *line, size_t length)
{
	if (!input->warned_of_text)
		warn_of_text(input, line, length);
	if (input->warned_of_nul || input->encoding != &utf8 || !has_stray_nul(input, line, length))
		return;
	say("warning: line %llu holds a NUL; if NULs end your messages, give -0", input->line);
	input->warned_of_nul = true;
}

/* Return: whether to drop @code, so that a blank line can be skipped however long it is. */
static bool track_blank(struct input *input, int32_t code, bool full)
{
	input->blank &= code == ' ' || (code >= '\t' && code <= '\r');
	return full && input->blank && input->skips_blank;
}

/* Return: the line, which has @length bytes so far, with room to go on. */
static char *make_room(struct input *input, size_t length)
{
	if (length + LINE_SLACK > input->room) {
		input->room = length + length / 2 + BUFSIZ;
		input->text = resize(input->text, input->room, 1);
	}
	return input->text;
}

static ssize_t read_bytes(struct input *input, size_t size)
{
	size_t length = 0;

	while (length <= size) {
		int32_t byte = next_unit(input, &utf8);

		if (byte == EOF && !length)
			return -1;
		if (byte == EOF || byte == input->delimiter)
			break;
		if (track_blank(input, byte, length >= size))
			continue;
		make_room(input, length)[length] = (char)byte;
		length++;
	}
	warn_once(input, make_room(input, length), length);
	return (ssize_t)length;
}

static void find_fault(struct input *input, const char *line, size_t length)
{
	const char *stray = find_non_utf8(line);

	if (has_stray_nul(input, line, length))
		snprintf(input->fault, sizeof(input->fault),
			 "it holds a NUL, so it is not text; if NULs end your messages, give -0");
	else if (stray)
		snprintf(input->fault, sizeof(input->fault),
			 "it is not UTF-8, at the byte 0x%02x; %s", (unsigned char)*stray,
			 "convert it from its code page, as 'iconv -f cp1252 -t utf-8' does");
}

/* Files that were joined have a byte-order mark at the start of any line. */
static ssize_t read_text(struct input *input, size_t size)
{
	char *line = make_room(input, 0);
	size_t length = 0;

	/* Even the shortest limit has to see a whole mark. */
	while (length <= size || length < utf8.mark_length) {
		int32_t code = next_of_text(input);

		if (code == EOF && !length)
			return -1;
		if (code == EOF || code == input->delimiter)
			break;
		if (track_blank(input, code, length >= size))
			continue;
		if (code == NOT_A_CHARACTER) {
			snprintf(input->fault, sizeof(input->fault),
				 "it is damaged or cut short: this is not %s",
				 input->encoding->name);
			return (ssize_t)length;
		}
		line = make_room(input, length);
		if (input->encoding == &utf8)
			line[length++] = (char)code;
		else
			length += encode(line + length, code);
		if (length == utf8.mark_length && has_utf8_mark(line, length)) {
			length = 0;
			input->blank = true;
		}
	}
	line[length] = '\0';
	if (length <= size || has_stray_nul(input, line, length))
		find_fault(input, line, length);
	return (ssize_t)length;
}

static void warn_of_blank(struct input *input)
{
	if (input->as_text && !input->warned_of_blank)
		say("warning: %s %llu is blank, and is sent as a message; --skip-blank skips it",
		    input->delimiter ? "line" : "record", input->line);
	input->warned_of_blank = true;
}

ssize_t read_line(struct input *input, size_t size)
{
	ssize_t length;

	if (!input->encoding)
		input->encoding = detect_encoding(input);
	do {
		input->line++;
		input->blank = true;
		length = (input->as_text ? read_text : read_bytes)(input, size);
		if (length < 0 || (size_t)length > size || !input->blank)
			return length;
	} while (input->skips_blank);
	warn_of_blank(input);
	return length;
}
