/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The Hoare hand-off: module/kinds/monitor/. In a monitor, any of three threads may
 * fill a box and signal, or wait with "if" for it to be full and empty it. Waiters
 * and signallers are parked: they leave the kernel for a handler or a stop, which
 * may never end, and can die there.
 *
 * Besides what line.pml lists, this abstracts re-entry, broadcast, repair, all
 * conditions but one, and starvation in the entry line, which owner.pml has.
 */
#define STARVING false

#include "monitor.pml"

#define CONDITION 3

mtype = { no_hand_off, no_advertising, absent_in_line, signaller_stays };
mtype = { WAIT, SIGNAL, SIGNAL_LEAVE, STEP_OUT, STEP_IN, STOP_WAITING, ABANDON };

bool condition_holds = true;

bool advertised, filled;
bool signalled[THREADS + 1];

/* A live owner keeps the monitor however long it is stopped; a dead one may owe a signal. */
#define owner_is_stopped	(finished[monitor.owner] && !dead[monitor.owner])
#define owner_has_died		(owner_dead || dead[monitor.owner])
#define may_sleep_for_ever(t)	(owner_is_stopped || \
				 (line[t] == CONDITION && (!filled || owner_has_died)))

inline hand_over()
{
	chosen = first(CONDITION);
	monitor.owner = 0;
	signalled[chosen] = chosen != 0;
	if
	:: chosen && !broken(no_hand_off) -> grant(chosen, URGENT)
	:: chosen && broken(no_hand_off) -> enqueue(chosen, ENTRY)
	:: else
	fi
}

inline signal_and_wait()
{
	hand_over();
	if
	:: broken(signaller_stays) -> granted[visitor] = true
	:: else -> enqueue(visitor, URGENT)
	fi
}

inline rejoin()
{
	if
	:: line[visitor] == CONDITION && request == STOP_WAITING -> enqueue(visitor, ENTRY)
	:: !line[visitor] && !granted[visitor] -> enqueue(visitor, ENTRY)
	:: else
	fi
}

inline step_out()
{
	if
	:: line[visitor] == ENTRY && !broken(absent_in_line) -> dequeue(visitor)
	:: else -> woken[visitor] = false
	fi
}

inline operate()
{
	if
	:: request == RELEASE -> monitor.owner = 0
	:: request == WAIT -> enqueue(visitor, CONDITION); monitor.owner = 0
	:: request == SIGNAL && first(CONDITION) -> signal_and_wait()
	:: request == SIGNAL && !first(CONDITION) -> granted[visitor] = true
	:: request == SIGNAL_LEAVE -> hand_over()
	:: request == STEP_OUT -> step_out()
	:: request == STEP_IN || request == STOP_WAITING -> rejoin()
	:: request == ABANDON -> dequeue(visitor); granted[visitor] = false; signalled[visitor] = false
	fi;
	advertised = occupied(CONDITION) && !broken(no_advertising)
}

#include "visit.pml"

/* A run of interruptions is not the monitor's doing, so each counts as progress. */
inline be_absent()
{
	visit(STEP_OUT);
progress_absent:
	if
	:: atomic { mortal -> die() }; goto abandon
	:: atomic { true -> goto done }
	:: visit(STEP_IN)
	:: visit(STOP_WAITING)
	fi
}

inline regain()
{
	do
	:: wake_up()
	:: mortal && !granted[me] -> wake_up()
	:: mortal && !granted[me] -> be_absent()
	:: atomic { mortal && line[me] == CONDITION -> visit(STOP_WAITING) }
	:: atomic { !granted[me] && mortal -> die() }; visit(STEP_OUT); goto abandon
	od
}

inline call(what)
{
	inside = 0;
	visit(what)
}

/* Falls through if the thread has to regain the monitor. */
inline use_box()
{
	if
	:: filled -> filled = false; goto out
	:: !filled -> call(WAIT)
	:: !filled && !advertised -> filled = true; goto out
	:: !filled && advertised -> filled = true; call(SIGNAL)
	:: !filled && advertised -> filled = true; call(SIGNAL_LEAVE); goto idle
	fi
}

inline resume()
{
	step_inside();
	require(condition_holds, !signalled[me] || filled || owner_dead);
	filled = filled && !signalled[me];
	signalled[me] = false
}

active [RUNNING] proctype thread() provided (visitor != me)
{
idle:
progress:
	if
	:: enter()
	:: atomic { may_die(); goto done }
	fi;
	atomic { may_die(); step_inside() };
	atomic { may_die(); use_box() };
	regain();
	atomic { may_die(); resume() };
out:
	leave();
	goto idle;
abandon:
	visit(ABANDON);
reaper:
	follow_watches();
done:
	finished[me] = true
}
