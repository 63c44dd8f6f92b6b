/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Put before every file of the 32-bit tests and their library.
 *
 * QEMU 7.2 works out the flags wrongly at a cmpxchg8b that follows arithmetic in one translated
 * block, and may set any of them. If an interrupt comes next, the process keeps the stray trap or
 * direction flag. A jump before each locked instruction begins a new block.
 */
__asm__(".macro lock instruction:vararg\n"
	"jmp .+2\n"
	".byte 0xf0\n"
	"\\instruction\n"
	".endm");
