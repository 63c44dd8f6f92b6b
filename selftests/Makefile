# SPDX-License-Identifier: GPL-2.0
#
# The kselftests, on the kernel's own lib.mk. "make selftests" in the root
# builds the library and then "tree" here. KSELFTEST_DIR may name a Linux
# tree's tools/testing/selftests; TESTS="sem queue" builds only those.

TOP := ..
BUILD ?= $(abspath $(TOP)/build)
OUTPUT := $(BUILD)/selftests
TREE := $(BUILD)/kselftest
INSTALL_PATH := $(TREE)/syncobj

ifeq ($(KSELFTEST_DIR),)
KSELFTEST_DIR := $(addsuffix /tools/testing/selftests,$(shell scripts/get-kernel-tools))
endif
ifeq ($(wildcard $(KSELFTEST_DIR)/lib.mk),)
$(error no kselftest framework: set KSELFTEST_DIR to a Linux tree's tools/testing/selftests)
endif

include $(TOP)/userspace/rules.mk

# lib.mk appends to CFLAGS, and its definition of _GNU_SOURCE clashes with ours.
USER_CFLAGS := $(CFLAGS)

C_TESTS := $(basename $(sort $(wildcard *_test.c)))
SHELL_TESTS := $(if $(C_TESTS_ONLY),,$(sort $(wildcard *_test.sh)))

TEST_GEN_PROGS := $(filter $(if $(TESTS),$(TESTS:%=%_test),%),$(C_TESTS))
TEST_PROGS := $(SHELL_TESTS)
TEST_GEN_FILES := $(if $(SHELL_TESTS),actor)
TEST_PROGS_EXTENDED := vm/one-cpu
TEST_FILES := $(if $(wildcard lib/*.sh),lib)
TEST_FILES += $(BUILD)/libsyncobj-posix.so cpython_suite.py
OVERRIDE_TARGETS := 1

include $(KSELFTEST_DIR)/lib.mk
CFLAGS := $(USER_CFLAGS)

# The harness's macros compare across signedness and leave parameters unused.
# As in the kernel, an initializer may leave out fields that are zero.
DIR_CFLAGS := -isystem $(KSELFTEST_DIR) -iquote lib -Wno-sign-compare -Wno-unused-parameter \
	-Wno-missing-field-initializers
HELPERS := $(patsubst %.c,$(OUTPUT)/%.o,$(wildcard lib/*.c))

$(OUTPUT)/%.o: %.c
	$(COMPILE)

$(TEST_GEN_PROGS) $(TEST_GEN_FILES): %: %.o $(HELPERS)
	$(LINK)

# The parts of NAME_test.c, if it has any, are NAME/*.c. The library comes last.
$(foreach test,$(C_TESTS),$(eval $(OUTPUT)/$(test): \
	$(patsubst %.c,$(OUTPUT)/%.o,$(wildcard $(test:_test=)/*.c)) $(BUILD)/libsyncobj.a))
$(TEST_GEN_FILES): $(BUILD)/libsyncobj.a

-include $(wildcard $(OUTPUT)/*.d $(OUTPUT)/*/*.d)

# What run_kselftest.sh expects around an installed collection.
.PHONY: tree
tree: install
	@rsync -a $(addprefix $(KSELFTEST_DIR)/,run_kselftest.sh kselftest) $(TREE)/
	@cp scripts/prefix-lines $(TREE)/kselftest/prefix.pl
	@for test in $(C_TESTS) $(SHELL_TESTS); do echo syncobj:$$test; done \
		>$(TREE)/kselftest-list.txt

.SILENT: install
