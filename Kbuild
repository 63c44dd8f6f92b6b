# SPDX-License-Identifier: GPL-2.0

obj-m := syncobj.o
syncobj-y := $(patsubst $(src)/%.c,%.o,$(sort $(wildcard $(src)/module/*/*.c $(src)/module/*/*/*.c)))

ccflags-y := -I$(src)/include -I$(src)/include/uapi -I$(src)/module

# DKMS passes the version of the package.
ccflags-y += $(if $(SYNCOBJ_VERSION),-DSO_VERSION='"$(SYNCOBJ_VERSION)"')

# No effect unless the kernel is configured with these checkers.
KCOV_INSTRUMENT := y
UBSAN_SANITIZE := y
