#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016 # the terminal's shell expands these
#
# The tool under an interactive bash in tmux: top, job control and completion.

# shellcheck source=selftests/tool/tool.sh
. ./tool.sh

hash tmux || [[ ${SYNCOBJ_VM-} ]] || skip_script "needs tmux"

# One client in control mode takes every command, which saves starting hundreds.
mkfifo "$scratch/commands"
exec {commands}<>"$scratch/commands"
cat >"$scratch/bashrc" <<END
PS1='ready> '
HISTFILE=
. "$build/syncobj.bash"
END
tmux -u -C -f /dev/null -S "$scratch/tmux" new-session "exec sleep 999" \
	<"$scratch/commands" >/dev/null &

tell_tmux() {
	echo "$*" >&"$commands"
}

shows() {
	tell_tmux "capture-pane; save-buffer $PWD/screen; delete-buffer"
	matches "$1" "$(<screen)"
}

sees() {
	eventually shows "$1"
}

# No single quotes, which are for tmux.
type_in() {
	tell_tmux "send-keys -l '$1'"
}

press() {
	tell_tmux "send-keys $*"
}

enter() {
	type_in "$1"
	press Enter
}

open_terminal() {
	tell_tmux "new-window -c $PWD 'exec env --default-signal PATH=\"$PATH\"" \
		"INPUTRC=/dev/null bash --rcfile $scratch/bashrc'"
	tell_tmux "resize-window -x 100 -y 20"
	sees 'ready>'
}

at_prompt() {
	sees '?*ready>'
}

# It runs first, while these are the only objects.
test_0_top() {
	syncobj create sem quiet
	syncobj create sem mild
	syncobj create sem 日本-busy
	syncobj wait mild &
	open_terminal
	enter 'stty -g >before; syncobj top --interval 100ms'
	sees 'objects: 3, waiters: 1; q quits*LOAD*1.0 * mild *quiet*日本-busy*'
	syncobj wait 日本-busy &
	syncobj wait 日本-busy &
	sees '*NAME       HOLDERS*2.0 * 日本-busy  -  *1.0 * mild       -  *0.0 * quiet *'
	syncobj rm quiet
	sees 'objects: 2,*mild * value 0'

	# The name gets six columns, and a second wide character would not leave room for its end.
	tell_tmux "resize-window -x 20 -y 4"
	sees $'objects: 2*\nLOAD  NAME    HOL*\n2.0   日+usy  -'
	tell_tmux "resize-window -x 100 -y 20"
	press q
	at_prompt
	enter 'echo "status $?"; stty -g >after'
	sees $'*syncobj top*\nstatus 0\nready>'
	same "$(<before)" "$(<after)"
}

test_top_gives_the_screen_back() {
	open_terminal
	enter 'syncobj top'
	sees 'objects*'
	press C-z
	sees $'ready> syncobj top*Stopped*\nready>'
	enter fg
	sees 'objects*'
	press C-c
	at_prompt
	enter 'echo "status $?"'
	sees 'ready> syncobj top*status 130*'
}

# The SIGRTMAX takes the path of a forwarded SIGINT, and so comes after it.
test_ctrl_c_arrives_once() {
	local front keeper

	open_terminal
	enter 'syncobj run --lock once -- actor signals log'
	eventually test -e log
	keeper=$(holder_of once)
	read -r _ _ _ front _ <"/proc/$keeper/stat"
	press C-c
	eventually test -s log
	kill -RTMAX "$front"
	at_prompt
	same INT "$(<log)"
}

test_ctrl_c_reaches_a_command_that_left_the_group() {
	open_terminal
	enter 'syncobj run --lock away -- setsid actor signals log'
	eventually test -e log
	press C-c
	eventually test -s log
}

test_ctrl_c_stops_the_calling_script() {
	echo 'syncobj run --lock script -- sh -c ": >started; exec sleep 999"; : >went-on' >script
	open_terminal
	enter 'bash script'
	eventually test -e started
	press C-c
	at_prompt
	[[ ! -e went-on ]]
}

test_job_control() {
	open_terminal
	enter 'syncobj run --lock job -- sed "s/^/got /"'
	await job 1 0
	enter one
	sees '*got one'
	press C-z
	sees $'*Stopped*\nready>'
	gives 124 '*' syncobj run --lock job --timeout 0 -- true
	enter 'echo resuming; fg'
	sees $'*\nresuming\nsyncobj run*'
	enter two
	sees '*got two'
	press C-d
	at_prompt
	enter 'echo "status $?"'
	sees '*status 0*'
}

test_work_under_job_control() {
	syncobj create queue chores
	syncobj create sem go
	open_terminal
	enter 'syncobj work chores --jobs 2 -- syncobj wait'
	await chores 0 2
	syncobj send chores <<<go
	await go 0 1
	press C-z
	sees $'*Stopped*\nready>'
	await chores 1 0
	enter fg
	await go 0 1
	press C-c
	sees $'*back in the queue*\nready>'
	gives 0 go syncobj recv chores --count 1 --timeout 0
	syncobj rm chores
}

test_hangup_reaches_the_command_of_a_session_leader() {
	tell_tmux "new-window -c $PWD 'exec env --default-signal PATH=\"$PATH\"" \
		"syncobj run --lock hangup --persist -- sh -c \": >started; exec sleep 999\"'"
	eventually test -e started
	tell_tmux kill-window
	eventually reports hangup '"owner_died":true'
}

# completes TYPED RESULT
completes() {
	press C-u C-l
	type_in "$1"
	press Tab
	sees "ready> $2"
}

test_completion() {
	syncobj create queue 'in:box $(touch expanded)'
	syncobj create monitor index
	open_terminal
	completes 'syncobj shu' 'syncobj shutdown'
	completes 'syncobj create --fifo rw' 'syncobj create --fifo rwlock'
	completes 'syncobj recv --ti' 'syncobj recv --timeout'
	completes 'syncobj run --lock in' 'syncobj run --lock index'
	completes 'syncobj run --lock=in' 'syncobj run --lock=index'
	completes 'syncobj run --lock x -- setpri' 'syncobj run --lock x -- setpriv'
	completes 'syncobj work q --jobs 2 setpri' 'syncobj work q --jobs 2 setpriv'
	completes 'syncobj recv --count 1 in' 'syncobj recv --count 1 in:box*expanded??'
	completes 'syncobj rm in:box\ ' 'syncobj rm in:box*expanded??'
	press Enter
	at_prompt
	gives 0 '' syncobj ls --names --kind queue
	[[ ! -e expanded ]]
}

run_tests "$@"
