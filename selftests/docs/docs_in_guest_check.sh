#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The manual's examples that need the module, and a sample of the others.

IN_GUEST=1 exec "$(dirname "$0")/docs_check.sh" "$@"
