# SPDX-License-Identifier: MIT

EXAMPLES := $(patsubst userspace/%.c,$(BUILD)/%,$(wildcard userspace/examples/*.c))

$(EXAMPLES): $(BUILD)/%: $(BUILD)/obj/userspace/%.o $(BUILD)/libsyncobj.a
	$(LINK)

userspace: $(EXAMPLES)
