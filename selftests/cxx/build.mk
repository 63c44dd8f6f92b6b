# SPDX-License-Identifier: GPL-2.0
#
# The programs that cxx_test.sh runs, as cxx-COMPILER.

ifneq ($(and $(SHELL_TESTS),$(filter cxx,$(or $(TESTS),cxx))),)
ifeq ($(shell scripts/packages --check cxx 2>/dev/null && echo yes),yes)
CXX_CASES := $(OUTPUT)/cxx-g++ $(OUTPUT)/cxx-clang++
TEST_FILES += $(CXX_CASES)
endif
endif

all: $(CXX_CASES)

$(OUTPUT)/obj/cxx/leave.o: DIR_CFLAGS += -fno-exceptions

$(OUTPUT)/cxx-%: cxx/cases.cpp $(OUTPUT)/obj/cxx/leave.o $(OUTPUT)/obj/lib/support.o \
		$(BUILD)/libsyncobj.a $(wildcard $(TOP)/include/*.h*)
	$(call step,CXX) $* $(BASE_CXXFLAGS) -iquote lib -o $@ $(filter %.cpp %.o %.a,$^)
