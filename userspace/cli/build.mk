# SPDX-License-Identifier: MIT

# As in the kernel, an initializer may leave out fields that are zero.
$(BUILD)/obj/userspace/cli/%.o: DIR_CFLAGS := -iquote userspace/cli -DVERSION='"$(VERSION)"' \
	-Wno-missing-field-initializers

$(BUILD)/syncobj: $(call objects,userspace/cli) $(call objects,userspace/cli/*) \
		$(LIB_UNPLACED) $(BUILD)/libsyncobj.a
	$(LINK)

# Beside the tool, for the tests.
$(BUILD)/syncobj.bash: userspace/cli/syncobj.bash
	$(call step,CP) cp $< $@

userspace: $(BUILD)/syncobj $(BUILD)/syncobj.bash
