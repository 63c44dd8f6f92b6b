# SPDX-License-Identifier: MIT
#
# Installing and packaging; see docs/install.md.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
DATADIR ?= $(PREFIX)/share
MANDIR ?= $(DATADIR)/man
LDCONFIG ?= $(if $(DESTDIR),,$(if $(filter 0,$(shell id -u)),/sbin/ldconfig))

.PHONY: installable install uninstall install-dkms uninstall-dkms deb

# Each list of files is written once, in these four verbs, and run in both directions.
INSTALLING := install install-dkms
REMOVING := uninstall uninstall-dkms

# $(call put,FILE,PATH[,MODE]), $(call fill,TEMPLATE,PATH), $(call link,TARGET,PATH)
# and $(call own,DIRECTORY), for one that holds nobody else's files.
$(INSTALLING): put = install -D -m $(or $(3),644) $(1) '$(DESTDIR)$(2)'
$(INSTALLING): fill = sed $(foreach name,VERSION PREFIX BINDIR LIBDIR INCLUDEDIR, \
	-e 's|@$(name)@|$($(name))|') $(1) | $(call put,/dev/stdin,$(2))
$(INSTALLING): link = ln -sf $(1) '$(DESTDIR)$(2)'
$(REMOVING): put = rm -f '$(DESTDIR)$(2)'
$(REMOVING): fill = $(put)
$(REMOVING): link = $(put)
$(REMOVING): own = [ ! -d '$(DESTDIR)$(1)' ] || find '$(DESTDIR)$(1)' -type d -empty -delete

define newline


endef

MAN_PAGES := $(sort $(wildcard userspace/man/*.[1-8]))
man_path = $(MANDIR)/man$(subst .,,$(suffix $(1)))/$(notdir $(1))
# The other names that a page of section 3 lists under NAME.
man_aliases = $(filter-out $(notdir $(1)),$(addsuffix .3, \
	$(shell sed -n '/^\.Nd/q; s/^\.Nm \([^ ]*\).*/\1/p' $(1))))

# These copies of the library know where the server is installed.
INSTALLED_LIBS := $(BUILD)/installed$(abspath $(BINDIR))
$(eval $(call libraries,$(INSTALLED_LIBS),$(BINDIR)))

installable: $(addprefix $(INSTALLED_LIBS)/,libsyncobj.a $(LIB_SONAME)) \
	$(addprefix $(BUILD)/,libsyncobj-posix.so syncobj syncobjd)
install userspace: installable

install uninstall:
	$(if $(filter /%,$(firstword $(PREFIX) /)),,$(error PREFIX must be an absolute path))
	@$(call put,$(BUILD)/syncobj,$(BINDIR)/syncobj,755)
	@$(call put,$(BUILD)/syncobjd,$(BINDIR)/syncobjd,755)
	@$(call fill,userspace/install/syncobjd.service.in,$(PREFIX)/lib/systemd/user/syncobjd.service)
	@$(call put,userspace/cli/syncobj.bash,$(DATADIR)/bash-completion/completions/syncobj)
	@$(call put,include/syncobj.h,$(INCLUDEDIR)/syncobj.h)
	@$(call put,include/syncobj.hpp,$(INCLUDEDIR)/syncobj.hpp)
	@$(call put,include/syncobj_spin.h,$(INCLUDEDIR)/syncobj_spin.h)
	@$(call put,include/uapi/linux/syncobj.h,$(INCLUDEDIR)/linux/syncobj.h)
	@$(call put,$(INSTALLED_LIBS)/libsyncobj.a,$(LIBDIR)/libsyncobj.a)
	@$(call put,$(INSTALLED_LIBS)/$(LIB_SONAME),$(LIBDIR)/libsyncobj.so.$(VERSION))
	@$(call link,libsyncobj.so.$(VERSION),$(LIBDIR)/$(LIB_SONAME))
	@$(call link,$(LIB_SONAME),$(LIBDIR)/libsyncobj.so)
	@$(call put,$(BUILD)/libsyncobj-posix.so,$(LIBDIR)/libsyncobj-posix.so)
	@$(call fill,userspace/install/syncobj.pc.in,$(LIBDIR)/pkgconfig/syncobj.pc)
	@$(foreach file,syncobj-config.cmake syncobj-config-version.cmake, \
		$(call fill,userspace/install/$(file).in,$(LIBDIR)/cmake/syncobj/$(file))$(newline))
	@$(call own,$(LIBDIR)/cmake/syncobj)
	@$(foreach page,$(MAN_PAGES),$(call put,$(page),$(call man_path,$(page)))$(newline))
	@$(foreach page,$(filter %.3,$(MAN_PAGES)),$(foreach alias,$(call man_aliases,$(page)), \
		$(call link,$(notdir $(page)),$(call man_path,$(alias)))$(newline)))
	@$(LDCONFIG)
	@echo 'syncobj $(VERSION): $@ed in $(DESTDIR)$(PREFIX)'

# DKMS, udev and systemd look in /usr whatever the prefix.
DKMS_DIR = /usr/src/syncobj-$(VERSION)
DKMS_SOURCES = Kbuild $(shell find module -name '*.[ch]') \
	$(wildcard include/internal/*.h include/uapi/linux/*.h)

install-dkms uninstall-dkms:
	@$(foreach file,$(DKMS_SOURCES),$(call put,$(file),$(DKMS_DIR)/$(file))$(newline))
	@$(call fill,userspace/install/dkms.conf.in,$(DKMS_DIR)/dkms.conf)
	@$(call own,$(DKMS_DIR))
	@$(call put,userspace/install/udev.rules,/usr/lib/udev/rules.d/60-syncobj.rules)
	@$(call put,userspace/install/modules-load.conf,/usr/lib/modules-load.d/syncobj.conf)
	@echo 'syncobj $(VERSION): sources $(@:-dkms=ed) in $(DESTDIR)$(DKMS_DIR)'

# dpkg-buildpackage writes into the source tree and beside it, so it gets a copy.
DEB_TREE = $(BUILD)/deb/syncobj-$(VERSION)
DEB_SOURCES = $(wildcard COPYING Kbuild LICENSES Makefile README.md debian docs include module \
	selftests userspace)

deb:
	@$(SCRIPTS)/packages build deb python
	@rm -rf $(BUILD)/deb && mkdir -p $(DEB_TREE) && cp -R $(DEB_SOURCES) $(DEB_TREE)
	@cd $(DEB_TREE) && env -u BUILD -u MAKEFLAGS -u MAKELEVEL dpkg-buildpackage --no-sign
	@ls $(BUILD)/deb/*.deb
