/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A Mesa condition in the mapping: module/kinds/monitor/signal.c and
 * userspace/lib/condition.c. Three threads each enter the monitor, and then wait or
 * signal, any number of times. A waiter spins or sleeps, and may time out. A signaller
 * uses today's library or the released one.
 *
 * This stands apart from visit.pml, which shows that the entry line is served. Here a
 * visit is one step, and that line has no order. The library's steps interleave with
 * visits and deaths. There is one condition, and no broadcast, signal-and-leave, re-entry
 * or real-time waiter. BUG and ONLY are as in line.pml.
 */
#define THREADS 3
#define WORDS	2 /* only the bug second_spinner uses both */

/* Bit N lets thread N die. */
#ifndef MORTALS
#define MORTALS 2
#endif
#ifndef BUG
#define BUG none
#endif

mtype = { none, no_routing, no_advertising, no_watch, second_spinner };
mtype = { dead_sleeper_absorbs, count_first, ioctl_skips_spinners };
#define broken(name) (BUG == name)

bool no_lost_signal = true, no_false_signal = true;

#ifdef ONLY
#define require(property, holds) property = (holds); assert(ONLY)
#else
#define require(property, holds) property = (holds); assert(property)
#endif

/* Threads are numbered from 1, after the judge. */
#define me	      _pid
#define among(set, t) (set >> t & 1)
#define ones(set)     (among(set, 1) + among(set, 2) + among(set, 3))
#define add(set, t)   set = set | 1 << t
#define drop(set, t)  set = set & ~(1 << t)
#define mortal	      among(MORTALS, me)
#define each_word(w)  w : 0 .. WORDS - 1

#define SOLE   1
#define CHOSEN 2

/* The page. A visit is one step, so no word is ever seen shut. */
byte owner, spinner[WORDS], state[WORDS], count;
bool owner_routed, count_routed, advertised;

#define awaits(w) (spinner[w] && !state[w])

/* The kernel: the condition's line, and sets of threads. */
byte line[THREADS + 1], length;
byte dead, watched, parked, entering, signalled;

/*
 * Not in the code. A signal is due to the threads that are waiting when it is made. It is
 * settled when a wait returns with a signal, or when too few of those threads still wait.
 * A signal that dies with its waiter is due to those who are waiting then.
 * A wait may return with a signal if one was made meanwhile, or a dead thread left one.
 */
byte waiting, due_to, due, entitled;
bool bequeathed;

hidden byte t, w, at, owed, found, was_vacant;

inline stop_waiting()
{
	drop(waiting, me);
	due_to = (due -> due_to & waiting : 0);
	due = (due < ones(due_to) -> due : ones(due_to));
	drop(entitled, me)
}

inline dequeue(who)
{
	found = false;
	for (at : 0 .. THREADS - 1) {
		found = found || line[at] == who;
		line[at] = line[at + found]
	}
	length = length - found
}

inline signal_sleeper()
{
	do
	:: among(dead, line[0]) -> t = line[0]; dequeue(t)
	:: else -> break
	od;
	t = line[0];
	if
	:: t -> dequeue(t); add(signalled, t); add(entering, t)
	:: else -> found = false
	fi
}

/* A sleeper if there is one, or else a spinner. */
inline signal_one(skip_spinners)
{
	signal_sleeper();
	for (each_word(w)) {
		if
		:: !found && awaits(w) && !(skip_spinners) -> state[w] = CHOSEN; found = true
		:: else
		fi
	}
	found = false
}

inline watch_or_reap_spinners()
{
	watched = 0;
	owed = 0;
	for (each_word(w)) {
		if
		:: among(dead, spinner[w]) ->
			owed = owed + (state[w] == CHOSEN);
			spinner[w] = 0;
			state[w] = 0
		:: else ->
			watched = watched | (broken(no_watch) -> 0 : MORTALS & 1 << spinner[w]);
			state[w] = (state[w] -> CHOSEN : 0)
		fi
	}
	skip
}

inline lock()
{
	owner = (among(dead, owner) -> 0 : owner);
	was_vacant = !owner || owner == me;
	watch_or_reap_spinners();
	count = length - count;
	do
	:: count -> count--; signal_one(broken(dead_sleeper_absorbs))
	:: !count && owed -> owed--; signal_one(false)
	:: else -> break
	od
}

inline unlock()
{
	count = length;
	count_routed = count && !entering && !broken(no_routing);
	advertised = (was_vacant -> length || awaits(0) || awaits(1) : advertised);
	owner_routed = owner && entering
}

#define has_signal (among(signalled, me) || (spinner[word] == me && state[word]))

/* Begins every step in user space. */
inline may_die()
{
	if
	:: mortal ->
		add(dead, me);
		bequeathed = bequeathed || among(entitled, me);
		stop_waiting();
		if
		:: has_signal && !due && waiting -> due_to = waiting; due = 1
		:: else
		fi;
		word = 0;
		seen = 0;
		counted = 0;
		restless = false;
		goto reaper
	:: true
	fi
}

inline take_if_free()
{
	if
	:: !owner && among(entering, me) -> owner = me; drop(entering, me)
	:: else
	fi
}

/* An entrant runs if it has been woken, or its owner's watch has fired. */
#define may_retry (among(entering, me) && (!owner_routed || among(dead, owner)))

/* Only a restless sleeper times out or is killed, so that neither hides a lost signal. */
inline sleep_until_owner()
{
	do
	:: owner == me -> break
	:: atomic { owner != me && may_retry -> may_die(); d_step { lock(); take_if_free(); unlock() } }
	:: atomic {
		restless && owner != me && !among(entering, me) -> may_die();
		d_step {
			lock();
			dequeue(me);
			add(entering, me);
			if
			:: !among(signalled, me) -> stop_waiting()
			:: else
			fi;
			unlock()
		}
	   }
	od
}

inline enter()
{
	atomic {
		may_die();
		if
		:: !owner -> owner = me
		:: else -> d_step { lock(); add(entering, me); take_if_free(); unlock() }
		fi
	};
	sleep_until_owner()
}

inline leave()
{
	atomic {
		may_die();
		if
		:: !owner_routed -> owner = 0
		:: else -> d_step { lock(); owner = 0; unlock() }
		fi
	}
}

/* MONITOR_WAIT; or MONITOR_SLEEP, if the caller has a word. */
inline wait_by_ioctl()
{
	atomic {
		may_die();
		restless = false;
		if
		:: restless = true
		:: true
		fi;
		d_step {
			lock();
			add(parked, me);
			if
			:: spinner[word] == me && state[word] -> add(signalled, me); add(entering, me)
			:: else -> line[length] = me; length++; add(waiting, me)
			fi;
			if
			:: spinner[word] == me -> spinner[word] = 0; state[word] = 0
			:: else
			fi;
			word = 0;
			owner = (owner == me -> 0 : owner);
			take_if_free();
			unlock()
		}
	};
	sleep_until_owner()
}

inline return_from_wait(with_signal)
{
	require(no_false_signal, !(with_signal) || among(entitled, me) || bequeathed);
	due = due - (due && (with_signal));
	stop_waiting();
	drop(parked, me);
	drop(signalled, me);
	word = 0;
	restless = false
}

/* Each step may give way to the ioctl, as when a spin ends or a word is shut. */
inline wait()
{
	if
	:: !count && !owner_routed
	:: goto sleep
	fi;
	atomic {
		may_die();
		word = (spinner[0] -> 1 : 0);
		if
		:: !spinner[word] && (!word || broken(second_spinner)) -> spinner[word] = me; add(waiting, me)
		:: else -> goto sleep
		fi
	};
	atomic { may_die(); advertised = advertised || !broken(no_advertising) };
	if
	:: atomic { !owner_routed -> may_die(); owner = 0 }
	:: goto sleep
	fi;
	if
	:: atomic { state[word] && !owner -> may_die(); owner = me }
	:: goto sleep
	fi;
	if
	:: atomic { may_die(); spinner[word] = 0; state[word] = 0; return_from_wait(true); goto woken }
	:: goto sleep
	fi;
sleep:
	wait_by_ioctl();
	atomic { return_from_wait(among(signalled, me)) };
woken:
	skip
}

/* A killed sleeper can be signalled until it has left the line, which it does before it exits. */
inline note_signal()
{
	entitled = waiting;
	bequeathed = bequeathed || (dead & parked);
	due_to = waiting;
	due = due + (due < ones(waiting))
}

inline signal_by_ioctl()
{
	d_step { note_signal(); lock(); signal_one(broken(ioctl_skips_spinners)); unlock() }
}

/* Besides a count, this is what a routed word looks like. */
#define ROUTED 255

inline read_count()
{
	counted = (count_routed -> ROUTED : count)
}

inline signal_in_mapping()
{
	atomic {
		may_die();
		if
		:: broken(count_first) -> read_count()
		:: else
		fi
	};
	atomic { may_die(); seen = awaits(0) };
	atomic { may_die(); seen = seen | awaits(1) << 1 };
	atomic {
		may_die();
		if
		:: !broken(count_first) -> read_count()
		:: else
		fi
	};
	atomic {
		may_die();
		word = (seen == 2);
		if
		:: !counted && !seen -> note_signal(); advertised = false
		:: counted && counted == count && !count_routed -> note_signal(); count--
		:: !counted && seen && awaits(word) ->
			note_signal();
			state[word] = (seen == 3 -> CHOSEN : SOLE)
		:: else -> signal_by_ioctl()
		fi;
		word = 0;
		seen = 0;
		counted = 0
	}
}

inline signal()
{
	if
	:: atomic { !advertised -> note_signal() }
	:: advertised -> signal_in_mapping()
	:: advertised -> atomic { may_die(); signal_by_ioctl() } /* the released library */
	fi
}

inline abandon()
{
	dequeue(me);
	drop(entering, me);
	drop(parked, me);
	if
	:: among(signalled, me) -> drop(signalled, me); signal_one(false)
	:: else
	fi
}

/* Once nothing can move, no signal may be left due. */
active proctype judge()
{
	atomic { timeout; require(no_lost_signal, !due) }
}

active [THREADS] proctype thread()
{
	byte word, seen, counted;
	bool restless;

	do
	:: enter();
	   if
	   :: wait()
	   :: signal()
	   fi;
	   leave()
	:: goto done
	od;
	/* The dead thread's process goes on as the work that reaps it, at any later time. */
reaper:
	atomic {
		if
		:: among((parked | entering | watched), me) -> d_step { lock(); abandon(); unlock() }
		:: else
		fi
	};
done:
	skip
}

/* A fourth thread, number 0 in the entry line, who only ever gives up waiting there. */
active proctype passer_by()
{
	do
	:: d_step { owner -> lock(); add(entering, 0); unlock() };
	   d_step { lock(); drop(entering, 0); unlock() }
	:: break
	od
}
