# SPDX-License-Identifier: MIT
#
# How C and C++ are compiled outside the kernel. The includer sets TOP and BUILD.
# CFLAGS, CXXFLAGS, CPPFLAGS and LDFLAGS are the user's; a directory adds its own
# flags by setting DIR_CFLAGS for its objects.

CFLAGS ?= -O2 -g
BASE_CFLAGS = -std=gnu11 -D_GNU_SOURCE -pthread $(FIRST_INCLUDES) -I$(TOP)/include \
	-I$(TOP)/include/uapi -Wall -Wextra $(if $(filter 1,$(WERROR)),-Werror)

CXXFLAGS ?= -O2 -g
BASE_CXXFLAGS = $(patsubst -std=%,-std=c++17,$(BASE_CFLAGS)) -Wpedantic

# $(call step,VERB) opens a recipe line: a short message, or with V=1 the command.
step = @mkdir -p $(@D); $(if $(filter 1,$(V)),set -x,printf '  %-7s %s\n' $(1) $@);

# BUILD may be relative in one run and absolute in the next, so dependencies name both.
both_names = $(sort $(abspath $@) $(patsubst $(CURDIR)/%,%,$(abspath $@)))

COMPILE = $(call step,CC) $(CC) $(BASE_CFLAGS) $(DIR_CFLAGS) $(CPPFLAGS) $(CFLAGS) \
	-MMD -MP $(addprefix -MT ,$(both_names)) -c -o $@ $<
LINK = $(call step,LD) $(CC) -pthread $(CFLAGS) $(LDFLAGS) -o $@ $(filter %.o %.a,$^)

# $(call objects,DIRECTORY): one for each of its C files.
objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(sort $(wildcard $(1)/*.c)))

# $(call finds_header,COMPILER,HEADER): "yes", or nothing.
finds_header = $(shell $(1) $(CPPFLAGS) -E -MM -include $(2) /dev/null >/dev/null 2>&1 && echo yes)

# $(call optional_header,HEADER): a prerequisite that is new whenever the header comes or goes.
# The header's own time will not do, since a package installs it with an old one.
optional_header = $(BUILD)/obj/found/$(1)/$(or $(call finds_header,$(CC) -x c,$(1)),no)

$(BUILD)/obj/found/%:
	@rm -rf $(@D) && mkdir -p $(@D) && touch $@

.DELETE_ON_ERROR:
.SUFFIXES:
