# SPDX-License-Identifier: MIT

# built.c says where the server is, so each copy of the library has its own: the one that is built,
# the one that is installed, and the one in a program that looks only beside itself.
LIB_BUILT := userspace/lib/remote/built.c
LIB_OBJECTS := $(filter-out %/built.o,$(call objects,userspace/lib) $(call objects,userspace/lib/*))
LIB_UNPLACED := $(LIB_BUILT:%.c=$(BUILD)/obj/%.o)
LIB_MAP := userspace/lib/libsyncobj.map
LIB_SONAME := libsyncobj.so.1
LIB_CFLAGS := -fPIC -fno-plt -falign-functions=64 -fvisibility=hidden

$(LIB_OBJECTS) $(LIB_UNPLACED): DIR_CFLAGS := $(LIB_CFLAGS)
$(BUILD)/obj/userspace/lib/callback.o: DIR_CFLAGS += -fexceptions
$(LIB_OBJECTS): $(call optional_header,valgrind/valgrind.h)

# The object for a server in /DIRECTORY is $(BUILD)/obj/placed/DIRECTORY/built.o.
$(BUILD)/obj/placed/%/built.o: DIR_CFLAGS = $(LIB_CFLAGS) -DSO_SERVER_PATH='"/$*/syncobjd"'
$(BUILD)/obj/placed/%/built.o: $(LIB_BUILT)
	$(COMPILE)

# $(call libraries,WHERE THEY GO,WHERE THE SERVER IS)
define libraries
$(1)/libsyncobj.a: $(LIB_OBJECTS) $(BUILD)/obj/placed$(abspath $(2))/built.o
	$$(call step,AR) rm -f $$@ && $$(AR) rcs $$@ $$^

$(1)/$(LIB_SONAME): $(LIB_OBJECTS) $(BUILD)/obj/placed$(abspath $(2))/built.o $(LIB_MAP)
	$$(LINK) -shared -Wl,-soname,$(LIB_SONAME),--version-script,$(LIB_MAP),-z,defs,-z,nodelete
endef

$(eval $(call libraries,$(BUILD),$(SERVER_BUILD)))

$(BUILD)/libsyncobj.so: $(BUILD)/$(LIB_SONAME)
	$(call step,LN) ln -sf $(LIB_SONAME) $@

.PHONY: lib
lib: $(BUILD)/libsyncobj.a $(BUILD)/libsyncobj.so
userspace: lib
