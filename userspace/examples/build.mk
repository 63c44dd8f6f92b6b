# SPDX-License-Identifier: MIT

EXAMPLES := $(patsubst userspace/%.c,$(BUILD)/%,$(wildcard userspace/examples/*.c))

$(EXAMPLES): $(BUILD)/%: $(BUILD)/obj/userspace/%.o $(BUILD)/libsyncobj.a
	$(LINK)

userspace: $(EXAMPLES)

WORDCOUNT_PARTS := $(call objects,userspace/examples/wordcount)
$(BUILD)/examples/wordcount: $(WORDCOUNT_PARTS)
-include $(WORDCOUNT_PARTS:.o=.d)
