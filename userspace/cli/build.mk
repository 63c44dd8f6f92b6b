# SPDX-License-Identifier: MIT

$(BUILD)/obj/userspace/cli/main.o: DIR_CFLAGS := -DVERSION='"$(VERSION)"'

$(BUILD)/syncobj: $(call objects,userspace/cli) $(BUILD)/libsyncobj.a
	$(LINK)

# Beside the tool, for the tests.
$(BUILD)/syncobj.bash: userspace/cli/syncobj.bash
	$(call step,CP) cp $< $@

userspace: $(BUILD)/syncobj $(BUILD)/syncobj.bash
