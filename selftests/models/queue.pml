/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A queue's sleep and wake: module/kinds/queue/ and owner/robust.c, and the library's
 * use of internal/ring.h. Of three threads, SENDERS send; the others receive, or
 * claim and then acknowledge or give back. They give up waiting, and die.
 *
 * Besides what line.pml lists, this abstracts the ring: only an end's holder moves
 * its cursor, so a cursor is its routing bits, and the messages are counts. There is
 * no shutdown, and no operation that takes both ends. The two marks of a claimer's
 * death are one.
 */
#define ENDS  1
#define RECV  2
#define SEND  3
#define LINES 3

#define BACK  0
#define FRONT 1

#ifndef SENDERS
#define SENDERS 1
#endif
#ifndef CAPACITY
#define CAPACITY 1
#endif

#include "line.pml"

mtype = { no_guard, no_robust_list, no_routed_end };
mtype = { PUT, GET, CLAIM, ACK, UNCLAIM, UNLOCK };

bool within_capacity = true;

Word ends[2];
byte cursor[2];
byte queued;
bool claims[THREADS + 1];
bool claimer_died;

/* Not in the code: who is copying at each end. */
byte working[2];

#define end_of(t)	(t <= SENDERS -> BACK : FRONT)
#define room		(CAPACITY - queued - claims[1] - claims[2] - claims[3])
#define dead_claim(t)	(claims[t] && dead[t])
#define coming		(queued || dead_claim(1) || dead_claim(2) || dead_claim(3))

#define hands_off(l)		false
#define may_sleep_for_ever(t)	((line[t] == RECV && !coming) || (line[t] == SEND && !room))

hidden byte claimer, side;

inline on_death()
{
	working[end_of(me)] = (working[end_of(me)] == me -> 0 : working[end_of(me)]);
	job = 0
}

inline move_cursor(t, how)
{
	if
	:: how == PUT || how == UNCLAIM -> queued++
	:: how == GET || how == CLAIM -> queued--
	:: else
	fi;
	claims[t] = how == CLAIM;
	require(within_capacity, room >= 0)
}

inline return_dead_claims()
{
	if
	:: claimer_died && !ends[FRONT].owner ->
		for (each_thread(claimer)) {
			queued = queued + dead_claim(claimer);
			claims[claimer] = claims[claimer] && !dead[claimer]
		}
		claimer_died = false
	:: else
	fi
}

inline shut_words()
{
	shut(ends[BACK].bits);
	shut(ends[FRONT].bits);
	shut(cursor[BACK]);
	shut(cursor[FRONT])
}

inline reap()
{
	for (side : BACK .. FRONT) {
		ends[side].owner = (is_dead(ends[side].owner) -> 0 : ends[side].owner)
	}
	return_dead_claims()
}

inline available(l)
{
	if
	:: l == SEND -> units = (ends[BACK].owner -> 0 : room)
	:: l == RECV -> units = (ends[FRONT].owner -> 0 : queued)
	:: l == ENDS -> units = !ends[FRONT].owner
	fi
}

inline take(t, l)
{
	ends[end_of(t)].owner = t
}

inline operate()
{
	if
	:: request != UNLOCK -> move_cursor(visitor, request)
	:: else
	fi;
	ends[end_of(visitor)].owner = 0;
	return_dead_claims()
}

inline open_end(which, l)
{
	chosen = ((routing[l] | routing[ENDS]) & SHUT -> ROUTED : 0);
	if
	:: ends[which].owner && (routing[ENDS] | routing[RECV] | routing[SEND]) ->
		chosen = chosen | (broken(no_routed_end) -> 0 : WAKE)
	:: else
	fi;
	open_owner_word(which, ends[which], chosen)
}

#define OPENS_IN_STEPS

inline open_first_words()
{
	d_step { cursor[BACK] = routing[RECV] & WAKE; cursor[FRONT] = routing[SEND] & WAKE }
}

inline open_last_word()
{
	open_end(FRONT, RECV);
	open_end(BACK, SEND)
}

#include "visit.pml"

#define my_end		ends[end_of(me)]
#define my_line		(job == PUT -> SEND : (claims[me] -> ENDS : RECV))
#define can_prepare	(job == PUT -> room : (claims[me] || (queued && (in_kernel || !claimer_died))))
#define guard_is_set	(job == UNCLAIM && cursor[BACK] && !broken(no_guard))
/* A claim makes no room, so it leaves WAKE as it is. */
#define cursor_is_set	(cursor[end_of(me)] & (job == CLAIM -> SHUT : ROUTED))

inline may_die_outside()
{
	if
	:: !in_kernel -> may_die()
	:: else
	fi
}

inline choose_job()
{
	if
	:: me <= SENDERS -> job = PUT
	:: me > SENDERS && !claims[me] -> job = GET
	:: me > SENDERS && !claims[me] -> job = CLAIM
	:: claims[me] -> job = ACK
	:: claims[me] -> job = UNCLAIM
	fi
}

inline take_end_if(allowed)
{
	if
	:: word_is(my_end, 0) && allowed -> my_end.owner = me; goto prepare
	:: else
	fi
}

/* A routed commit makes the library start again by ioctl, and the kernel take the lock. */
inline commit_slowly()
{
	if
	:: in_kernel -> working[end_of(me)] = 0; visit(job); goto idle
	:: else -> goto unlock
	fi
}

inline unlock_end()
{
	working[end_of(me)] = 0;
	if
	:: word_is(my_end, me) -> my_end.owner = 0
	:: else -> visit(UNLOCK)
	fi
}

active [RUNNING] proctype thread() provided (visitor != me)
{
	mtype job;
	bool in_kernel;

idle:
	atomic { job = 0; in_kernel = false };
progress:
	atomic {
		may_die();
		if
		:: choose_job()
		:: !claims[me] -> goto done
		fi;
		take_end_if(true)
	};
by_ioctl:
	atomic { in_kernel = true; take_end_if(!claimer_died) };
in_line:
	wait_in_line(my_line);
prepare:
	atomic {
		may_die_outside();
		require(exclusion, !working[end_of(me)]);
		working[end_of(me)] = me;
		if
		:: !can_prepare -> goto unlock
		:: can_prepare && guard_is_set -> commit_slowly()
		:: else
		fi
	};
	atomic {
		may_die_outside();
		if
		:: cursor_is_set -> commit_slowly()
		:: else -> move_cursor(me, job); job = 0
		fi
	};
unlock:
	atomic {
		may_die_outside();
		unlock_end();
		if
		:: !job -> in_kernel = false; goto progress
		:: job && !in_kernel -> goto by_ioctl
		:: job && in_kernel -> goto in_line
		fi
	};
reaper:
	/* Every receiver has the queue on its robust list. */
	if
	:: me > SENDERS && !broken(no_robust_list) -> claimer_died = true; visit(LOOK)
	:: else
	fi;
	follow_watches();
done:
	finished[me] = true
}
