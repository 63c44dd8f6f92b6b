# SPDX-License-Identifier: MIT
#
# "python" builds the package in $(BUILD)/python, for PYTHONPATH, and "wheel" builds it for pip.
# Neither is part of "userspace", which needs no Python.

PYTHON ?= /usr/bin/python3
PYTHON_PACKAGE := $(BUILD)/python/syncobj
PYTHON_OBJECTS := $(call objects,userspace/python/core)
PYTHON_MAP := userspace/python/core/exports.map
PYTHON_FILES := $(patsubst userspace/%,$(BUILD)/%, \
	$(wildcard $(addprefix userspace/python/syncobj/,*.py *.pyi py.typed)))
# For the tests, which find everything through the build directory.
PYTHON_PROGRAMS := $(wildcard userspace/examples/*.py) $(wildcard userspace/bench/workloads/*.py)

$(PYTHON_OBJECTS): DIR_CFLAGS = -fPIC -fno-plt -fvisibility=hidden -DVERSION='"$(VERSION)"' \
	-isystem $(shell $(PYTHON) -c 'import sysconfig; print(sysconfig.get_path("include"))')
$(filter %/module.o,$(PYTHON_OBJECTS)): debian/changelog
-include $(PYTHON_OBJECTS:.o=.d)

$(PYTHON_PACKAGE)/_core.abi3.so: $(PYTHON_OBJECTS) $(BUILD)/libsyncobj.a $(PYTHON_MAP)
	$(LINK) -shared -Wl,--version-script,$(PYTHON_MAP)

$(PYTHON_FILES): $(BUILD)/%: userspace/%
	$(call step,CP) cp $< $@

.PHONY: python wheel test-debian-13
# Compiled here, because a guest cannot write the result.
python: $(PYTHON_PACKAGE)/_core.abi3.so $(PYTHON_FILES) server
	@$(PYTHON) -m compileall -q $(PYTHON_PACKAGE)
	@install -D -t $(BUILD)/python/programs $(PYTHON_PROGRAMS)

wheel:
	@rm -rf $(BUILD)/wheel && mkdir -p $(BUILD)/wheel
	@$(PYTHON) userspace/python/backend.py $(BUILD)/wheel

test-debian-13: python wheel $(BUILD)/syncobj
	@selftests/python/on-debian-13
