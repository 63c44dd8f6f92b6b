/* SPDX-License-Identifier: MIT */
#ifndef CLI_RUNNABLE_H
#define CLI_RUNNABLE_H

/* Return: 0, or the error that execvp() would probably give. */
int check_program(const char *program);

#endif /* CLI_RUNNABLE_H */
