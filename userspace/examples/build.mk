# SPDX-License-Identifier: MIT

EXAMPLES := $(patsubst userspace/%.c,$(BUILD)/%,$(wildcard userspace/examples/*.c))

$(EXAMPLES): $(BUILD)/%: $(BUILD)/obj/userspace/%.o $(BUILD)/libsyncobj.a
	$(LINK)

userspace: $(EXAMPLES)

WORDCOUNT_PARTS := $(call objects,userspace/examples/wordcount)
$(BUILD)/examples/wordcount: $(WORDCOUNT_PARTS)
-include $(WORDCOUNT_PARTS:.o=.d)

# Not part of "userspace", which needs no Go. Go would not notice a new library, hence the rm.
GO = GOCACHE=$(abspath $(BUILD))/go-cache GOPROXY=off CGO_ENABLED=1 \
	CGO_CFLAGS='-O2 -I$(abspath include)' CGO_LDFLAGS=$(abspath $(BUILD))/libsyncobj.a go

$(BUILD)/examples/goroutines: userspace/examples/goroutines.go $(BUILD)/libsyncobj.a
	$(call step,GO) rm -f $@ && $(GO) build -o $@ $<

.PHONY: go-example go-vet
go-example: $(BUILD)/examples/goroutines

go-vet: $(BUILD)/libsyncobj.a
	@$(GO) vet userspace/examples/goroutines.go

# Likewise, "userspace" needs no C++ compiler.
$(BUILD)/examples/bank: userspace/examples/bank.cpp $(wildcard include/*.h*) $(BUILD)/libsyncobj.a
	$(call step,CXX) $(CXX) $(BASE_CXXFLAGS) $(CPPFLAGS) $(CXXFLAGS) $(LDFLAGS) -o $@ $< \
		$(BUILD)/libsyncobj.a

.PHONY: cxx-example
cxx-example: $(BUILD)/examples/bank
