/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TEST_LEAVE_H
#define TEST_LEAVE_H

/* Call pthread_exit() as C code does that has a cleanup handler, which glibc reaches by longjmp(). */
void exit_thread_past_a_handler(void);

#endif /* TEST_LEAVE_H */
