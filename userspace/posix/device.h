/* SPDX-License-Identifier: MIT */
#ifndef POSIX_DEVICE_H
#define POSIX_DEVICE_H

long device_ioctl(unsigned long cmd, void *arg);
int device_for_wait(void);

#endif /* POSIX_DEVICE_H */
