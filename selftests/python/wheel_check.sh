#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# pip installs the last commit's package from a wheel and from a git URL, with no network.
# Each copy works once the clone has gone.
# shellcheck disable=SC2317 # check calls the functions

# shellcheck source=selftests/scripts/common.sh
. "$(dirname "$0")/../scripts/common.sh"
# shellcheck source=selftests/scripts/tap.sh
. "$top/selftests/scripts/tap.sh"

# The guest has its own /tmp.
work=$build/wheel-test
clone=$work/clone
python=/usr/bin/python3
expected='workers killed: 1; the accounts hold [790, 210]'
rm -rf "$work"
mkdir -p "$work"
trap 'rm -rf "$work"' EXIT
unset BUILD PYTHONPATH

# pip_install DIRECTORY ARGUMENT...
pip_install() {
	$python -m pip install -q --no-index --no-cache-dir --target "$work/$1" "${@:2}"
}

builds_wheel() {
	make -C "$clone" wheel && cp "$clone"/build/wheel/syncobj-*-cp311-abi3-linux_*.whl "$work" &&
		equal "" "$(git -C "$clone" status --porcelain)"
}

links_and_exports_nothing_else() {
	local extension=$work/from-wheel/syncobj/_core.abi3.so

	equal PyInit__core "$(nm -D --defined-only --format=just-symbols "$extension")" &&
		! readelf -d "$extension" | grep -E 'NEEDED.*(syncobj|python)'
}

says_that_the_module_is_missing() {
	local output

	! output=$(SYNCOBJ_SERVER=off PYTHONPATH=$work/from-wheel \
		$python -c 'import syncobj; syncobj.Lock()' 2>&1) &&
		grep '^OSError: .Errno 19. .*the syncobj module is not loaded' <<<"${output##*$'\n'}"
}

# runs_on_its_own_server COPY
runs_on_its_own_server() {
	local -x PYTHONPATH=$work/$1 SYNCOBJ_SERVER=$work/server-$1

	equal "$work/$1/syncobj/syncobjd" "$($python -c 'import os, syncobj
with syncobj.Lock():
    print(os.readlink(f"/proc/{syncobj.status().pid}/exe"))')" &&
		equal "$expected" "$($python "$top/userspace/examples/bank.py")"
}

types_are_checked() {
	cp "$top/userspace/examples/bank.py" "$work/typed.py"
	echo 'Queue[int]().put("text")' >>"$work/typed.py"
	cd "$work" || return
	PYTHONPATH=$work/from-git mypy --strict --no-error-summary typed.py >mypy.out || true
	cat mypy.out
	equal 1 "$(wc -l <mypy.out)" && grep -F 'incompatible type "str"; expected "int"' mypy.out
}

works_in_guest() {
	equal "$expected" "$("$top/selftests/vm/run" --timeout 300 -- \
		env PYTHONPATH="$work/from-wheel" "$python" "$top/userspace/examples/bank.py" </dev/null)"
}

check "the repository clones" git clone -q "file://$top" "$clone"
check "make wheel builds one for the stable ABI" builds_wheel
check "pip installs from a git URL" pip_install from-git \
	"git+file://$clone#subdirectory=userspace/python"
rm -rf "$clone"
check "pip installs the wheel" pip_install from-wheel "$work"/*.whl
check "the extension has its own copy of the library" links_and_exports_nothing_else
[[ -e /dev/syncobj ]] || check "it says that the module is missing" says_that_the_module_is_missing
check "it knows its version" equal "$(basename "$work"/*.whl | cut -d - -f 2)" \
	"$(PYTHONPATH=$work/from-wheel $python -c 'import syncobj; print(syncobj.__version__)')"
check "mypy finds its annotations" types_are_checked
check "the wheel brings a server, and runs the example on it" runs_on_its_own_server from-wheel
check "so does the copy from git" runs_on_its_own_server from-git
check "the example runs on the module" works_in_guest
finish
