# SPDX-License-Identifier: GPL-2.0
#
# The programs that checkers_test.sh runs, as checked-CHECKER-LINKAGE. They are built as a
# user's would be: the checker's flags apply to the program, and not to the library.

CHECKED_SOURCES := $(wildcard checkers/*.c) lib/support.c
CHECKED_HEADERS := $(wildcard checkers/*.h $(TOP)/include/*.h) lib/support.h
CHECKED_FLAGS := -O1 -gdwarf-4 -pthread -D_GNU_SOURCE -Wall -I$(TOP)/include -iquote lib

checked_by_valgrind := gcc
checked_by_asan := gcc -fsanitize=address
checked_by_tsan := gcc -fsanitize=thread
checked_by_clang_tsan := clang -fsanitize=thread
linked_static := $(BUILD)/libsyncobj.a
linked_shared := $(BUILD)/libsyncobj.so.1 -Wl,-rpath,'$$ORIGIN'

ifneq ($(and $(SHELL_TESTS),$(filter checkers,$(or $(TESTS),checkers))),)
ifeq ($(shell scripts/packages --check checkers 2>/dev/null && echo yes),yes)
TEST_FILES += $(BUILD)/libsyncobj.so.1
CHECKED := $(foreach linkage,static shared,$(OUTPUT)/throwing-$(linkage) \
	$(foreach checker,valgrind asan tsan clang_tsan,$(OUTPUT)/checked-$(checker)-$(linkage)))
TEST_FILES += $(CHECKED)
endif
endif

all: $(CHECKED)

$(OUTPUT)/checked-%: $(CHECKED_SOURCES) $(CHECKED_HEADERS) $(BUILD)/libsyncobj.a
	$(call step,CC) $(checked_by_$(firstword $(subst -, ,$*))) $(CHECKED_FLAGS) -o $@ \
		$(CHECKED_SOURCES) $(linked_$(lastword $(subst -, ,$*)))

$(OUTPUT)/throwing-%: checkers/throwing.cpp $(CHECKED_HEADERS) $(BUILD)/libsyncobj.a
	$(call step,CXX) g++ -fsanitize=address $(CHECKED_FLAGS) -o $@ $< $(linked_$*)
