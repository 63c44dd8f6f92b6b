# SPDX-License-Identifier: MIT

LIB_OBJECTS := $(call objects,userspace/lib) $(call objects,userspace/lib/remote)
LIB_MAP := userspace/lib/libsyncobj.map
LIB_SONAME := libsyncobj.so.1

# The library that is built knows where the server is built. The one that is installed does not.
LIB_BUILT := $(BUILD)/obj/userspace/lib/remote/built.o

$(LIB_OBJECTS): DIR_CFLAGS := -fPIC -fno-plt -falign-functions=64 -fvisibility=hidden
$(LIB_BUILT): DIR_CFLAGS += -DSO_SERVER_PATH='"$(abspath $(SERVER_BUILD))/syncobjd"'
$(BUILD)/obj/userspace/lib/callback.o: DIR_CFLAGS += -fexceptions
$(LIB_OBJECTS): $(call optional_header,valgrind/valgrind.h)

$(BUILD)/libsyncobj.a: $(LIB_OBJECTS)
	$(call step,AR) rm -f $@ && $(AR) rcs $@ $^

$(BUILD)/$(LIB_SONAME): $(LIB_OBJECTS) $(LIB_MAP)
	$(LINK) -shared -Wl,-soname,$(LIB_SONAME),--version-script,$(LIB_MAP),-z,defs

$(BUILD)/libsyncobj.so: $(BUILD)/$(LIB_SONAME)
	$(call step,LN) ln -sf $(LIB_SONAME) $@

.PHONY: lib
lib: $(BUILD)/libsyncobj.a $(BUILD)/libsyncobj.so
userspace: lib
