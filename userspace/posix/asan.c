// SPDX-License-Identifier: MIT
/*
 * GCC's AddressSanitizer refuses to start behind a preloaded library, in case that
 * replaces malloc(). This one does not. A program's own defaults come before these,
 * and ASAN_OPTIONS overrides both.
 */
const char *__asan_default_options(void)
{
	return "verify_asan_link_order=0";
}
