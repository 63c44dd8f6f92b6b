# SPDX-License-Identifier: MIT

LIB_OBJECTS := $(call objects,userspace/lib)
LIB_MAP := userspace/lib/libsyncobj.map
LIB_SONAME := libsyncobj.so.1

$(LIB_OBJECTS): DIR_CFLAGS := -fPIC -fno-plt -falign-functions=64 -fvisibility=hidden
$(BUILD)/obj/userspace/lib/callback.o: DIR_CFLAGS += -fexceptions
$(BUILD)/obj/userspace/lib/checker.o: $(call optional_header,valgrind/valgrind.h)

$(BUILD)/libsyncobj.a: $(LIB_OBJECTS)
	$(call step,AR) rm -f $@ && $(AR) rcs $@ $^

$(BUILD)/$(LIB_SONAME): $(LIB_OBJECTS) $(LIB_MAP)
	$(LINK) -shared -Wl,-soname,$(LIB_SONAME),--version-script,$(LIB_MAP),-z,defs

$(BUILD)/libsyncobj.so: $(BUILD)/$(LIB_SONAME)
	$(call step,LN) ln -sf $(LIB_SONAME) $@

.PHONY: lib
lib: $(BUILD)/libsyncobj.a $(BUILD)/libsyncobj.so
userspace: lib
