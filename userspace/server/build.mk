# SPDX-License-Identifier: GPL-2.0
#
# syncobjd. "sources" lists what it is made of, for this file and for the wheel's builder.

SERVER_SOURCES := $(filter-out $(shell sed -n 's/^-//p' userspace/server/sources), \
	$(sort $(wildcard $(shell sed '/^[-#]/d' userspace/server/sources))))
SERVER_OBJECTS := $(SERVER_SOURCES:%.c=$(BUILD)/obj/server/%.o)

# The kernel's own language: no strict aliasing, signed numbers wrap, and null is an address.
$(SERVER_OBJECTS) $(BUILD)/obj/userspace/server/%.o: DIR_CFLAGS := -DVERSION='"$(VERSION)"' \
	-Imodule -iquote userspace/lib -include linux/kernel.h -fno-strict-aliasing -fwrapv \
	-fno-delete-null-pointer-checks -Wno-unused-parameter -Wno-sign-compare \
	-Wno-missing-field-initializers
$(SERVER_OBJECTS) $(BUILD)/obj/userspace/server/%.o: FIRST_INCLUDES := -Iuserspace/server/shim

$(SERVER_OBJECTS): $(BUILD)/obj/server/%.o: %.c
	$(COMPILE)
-include $(wildcard $(SERVER_OBJECTS:.o=.d))

$(BUILD)/syncobjd: $(SERVER_OBJECTS)
	$(LINK) -Wl,--wrap=so_create

.PHONY: server
server userspace: $(BUILD)/syncobjd
