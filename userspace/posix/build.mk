# SPDX-License-Identifier: MIT
#
# The shim has a private copy of the library, so it does not care which
# libsyncobj, if any, the program uses.

POSIX_OBJECTS := $(call objects,userspace/posix)
POSIX_MAP := userspace/posix/exports.map

$(POSIX_OBJECTS): DIR_CFLAGS := -fPIC

$(BUILD)/libsyncobj-posix.so: $(POSIX_OBJECTS) $(LIB_UNPLACED) $(BUILD)/libsyncobj.a $(POSIX_MAP)
	$(LINK) -shared -Wl,--version-script,$(POSIX_MAP),-z,defs,-z,now,-z,nodelete

userspace selftests: $(BUILD)/libsyncobj-posix.so
