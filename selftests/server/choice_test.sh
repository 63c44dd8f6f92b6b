#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2317 # the cases are called by name
#
# Whether a program gets the module or a server, as the module comes and goes. Each case
# starts from where the last one ended.

cd "$(dirname "$0")" || exit
# shellcheck source=/dev/null
. ../kselftest/ktap_helpers.sh
PATH=${SYNCOBJ_BUILD-}:$PATH:/usr/sbin:/sbin

ktap_print_header
if [[ ${SYNCOBJ_VM-} != 1 || ! -e /dev/syncobj ]]; then
	ktap_skip_all "unloads the module, so runs only in a guest that has it"
	exit "$KSFT_SKIP"
fi

# gives STATUS PATTERN COMMAND...
gives() {
	local output status

	output=$("${@:3}" 2>&1)
	status=$?
	# shellcheck disable=SC2053 # a pattern
	[[ $status == "$1" && $output == $2 ]] && return
	ktap_print_msg "status $status from ${*:3}: ${output//$'\n'/ }"
	return 1
}

# eventually COMMAND...
eventually() {
	local limit=$((SECONDS + 60))

	until "$@" &>/dev/null; do
		((SECONDS < limit)) || return
		sleep 0.05
	done
}

no_server_runs() {
	! grep -qs '(syncobjd) [^Z]' /proc/[0-9]*/stat
}

without_device() {
	unshare --mount sh -c 'mount -t tmpfs none /dev && mkdir -m 1777 /dev/shm && "$@"' - "$@"
}

with_device_denied() {
	: >/run/denied && chmod 0 /run/denied &&
		unshare --mount sh -c 'mount --bind /run/denied /dev/syncobj &&
			setpriv --bounding-set -dac_override "$@"' - "$@"
}

loaded_module_is_used() {
	gives 0 '' syncobj run --lock a true && gives 0 'backend: module*' syncobj status &&
		no_server_runs
}

hidden_device_is_an_error() {
	gives 6 '*module is loaded*pass the device in*' without_device syncobj create sem a &&
		gives 6 '{"backend":"module","available":false,*' without_device syncobj status --json &&
		no_server_runs
}

denied_device_is_an_error() {
	gives 5 '*no permission to open /dev/syncobj*' with_device_denied syncobj create sem a &&
		no_server_runs
}

module_that_failed_to_load_is_an_error() {
	eventually grep -x 0 /sys/module/syncobj/refcnt && ./one-cpu rmmod syncobj &&
		mkdir -p /run/modules-load.d && echo syncobj >/run/modules-load.d/syncobj.conf &&
		gives 6 '*installed to load at boot*modprobe*' syncobj create sem a &&
		rm /run/modules-load.d/syncobj.conf && no_server_runs
}

off_forbids_a_server() {
	SYNCOBJ_SERVER=off gives 6 '*not loaded*' syncobj create sem a && no_server_runs
}

without_the_module_a_server_starts() {
	gives 0 '' syncobj create sem early --value 7 &&
		gives 0 early env -i "$SYNCOBJ_BUILD/syncobj" ls --names
}

server_keeps_its_user_once_the_module_is_loaded() {
	./one-cpu insmod "$SYNCOBJ_MODULE" && gives 0 '' syncobj create sem late &&
		gives 0 $'early\nlate' syncobj ls --names &&
		gives 0 'backend: server*from before*' syncobj status &&
		SYNCOBJ_SERVER=off gives 0 '' syncobj ls --names
}

even_if_its_directory_has_been_cleaned_away() {
	rm -r /dev/shm/syncobjd-* && gives 0 $'early\nlate' syncobj ls --names
}

module_takes_over_from_a_server_that_has_no_objects() {
	gives 0 '' syncobj rm early late && eventually no_server_runs &&
		gives 0 '' syncobj run --lock a true && gives 0 'backend: module*' syncobj status &&
		no_server_runs
}

cases=(loaded_module_is_used hidden_device_is_an_error denied_device_is_an_error
	module_that_failed_to_load_is_an_error off_forbids_a_server without_the_module_a_server_starts
	server_keeps_its_user_once_the_module_is_loaded even_if_its_directory_has_been_cleaned_away
	module_takes_over_from_a_server_that_has_no_objects)
ktap_set_plan ${#cases[@]}
for case in "${cases[@]}"; do
	ktap_test_result "$case" "$case"
done
ktap_finished
