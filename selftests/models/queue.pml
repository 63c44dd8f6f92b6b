/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A queue's sleep and wake: module/kinds/queue/ and owner/watch.c, and the library's
 * use of internal/ring.h and moves.h. Of three threads, SENDERS send; the others receive,
 * or claim and then acknowledge or give back. They give up waiting, and die.
 *
 * With IN_PLACE, a sender may also reserve, and then commit or cancel. With MEMBERS,
 * the one sender and the last receiver are attached, and the receiver between them
 * is not. The sender's descriptor is closed at some time after it finishes or dies.
 *
 * Besides what line.pml lists, this abstracts the ring: only an end's owner moves
 * its cursor, so a cursor is its routing bits, and the messages are counts. There is
 * no shutdown, and no operation that takes both ends. The two marks of a claimer's
 * death are one. Priorities are left out, since they have no part in who sleeps.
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
#ifndef IN_PLACE
#define IN_PLACE false
#endif
#ifndef MEMBERS
#define MEMBERS 0
#endif

#include "line.pml"

mtype = { no_guard, no_robust_list, no_routed_end, no_second_look, no_dismissal, no_routed_ack };
mtype = { PUT, GET, CLAIM, ACK, UNCLAIM, UNLOCK, RESERVE, COMMIT, CANCEL, DETACH };

bool within_capacity = true;

Word ends[2];
byte cursor[2];
byte queued;
bool loans[THREADS + 1];
bool claimer_died, reserver_died, deserted, told;

/* Not in the code: who is copying at each end. */
byte working[2];

#define end_of(t)	(t <= SENDERS -> BACK : FRONT)
#define room		(CAPACITY - queued - loans[1] - loans[2] - loans[3])
#define claims(t)	(loans[t] && t > SENDERS)
#define dead_claim(t)	(claims(t) && dead[t])
#define dead_buffer(t)	(loans[t] && t <= SENDERS && dead[t])
#define coming		(queued || dead_claim(2) || dead_claim(3))
#define room_coming	(room || dead_buffer(1) || dead_buffer(2))
#define cut_off(t)	(t == RUNNING && deserted && !queued && !claims(2) && !claims(3))

#define hands_off(l)		false
#define may_sleep_for_ever(t)	((line[t] == RECV && !coming && !cut_off(t)) || \
				 (line[t] == SEND && !room_coming))

hidden byte claimer, side;

inline on_death()
{
	working[end_of(me)] = (working[end_of(me)] == me -> 0 : working[end_of(me)]);
	job = 0
}

inline move_cursor(t, how)
{
	if
	:: how == PUT || how == UNCLAIM || how == COMMIT -> queued++
	:: how == GET || how == CLAIM -> queued--
	:: else
	fi;
	loans[t] = how == CLAIM || how == RESERVE;
	require(within_capacity, room >= 0)
}

inline settle()
{
	if
	:: claimer_died && !ends[FRONT].owner ->
		for (claimer : SENDERS + 1 .. RUNNING) {
			queued = queued + dead_claim(claimer);
			loans[claimer] = loans[claimer] && !dead[claimer]
		}
		claimer_died = false;
		reserver_died = IN_PLACE
	:: else
	fi;
	if
	:: (reserver_died || claimer_died) && !ends[BACK].owner ->
		for (claimer : 1 .. SENDERS) {
			loans[claimer] = loans[claimer] && !dead[claimer]
		}
		reserver_died = false
	:: else -> reserver_died = reserver_died && !broken(no_second_look)
	fi;
	if
	:: line[RUNNING] == RECV && !gone(RUNNING) && cut_off(RUNNING) && !broken(no_dismissal) ->
		dequeue(RUNNING);
		granted[RUNNING] = true;
		told = true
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
	settle()
}

/* Whom available() is asked about. */
#define asker (served -> waiter : visitor)

inline available(l)
{
	if
	:: l == SEND -> units = (ends[BACK].owner -> 0 : room)
	:: l == RECV -> units = (ends[FRONT].owner -> 0 : queued) + cut_off(asker)
	:: l == ENDS -> units = !ends[end_of(asker)].owner
	fi
}

inline take(t, l)
{
	if
	:: l == RECV && cut_off(t) -> told = true
	:: else -> ends[end_of(t)].owner = t
	fi
}

inline operate()
{
	if
	:: request == DETACH -> deserted = true
	:: request == UNLOCK -> ends[end_of(visitor)].owner = 0
	:: else -> move_cursor(visitor, request); ends[end_of(visitor)].owner = 0
	fi;
	settle()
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
	d_step {
		cursor[BACK] = routing[RECV] & WAKE;
		cursor[FRONT] = routing[SEND] & WAKE |
				(deserted && !broken(no_routed_ack) -> cursor[BACK] : 0)
	}
}

inline open_last_word()
{
	open_end(FRONT, RECV);
	open_end(BACK, SEND)
}

#include "visit.pml"

#define my_end		ends[end_of(me)]
#define my_line		(loans[me] -> ENDS : (me <= SENDERS -> SEND : RECV))
#define can_prepare	(loans[me] || (me <= SENDERS -> room : (queued && (in_kernel || !claimer_died))))
#define guard_is_set	(((job == UNCLAIM && cursor[BACK]) || (job == CANCEL && cursor[FRONT])) && \
			 !broken(no_guard))
/* These make nothing that the sleepers on their own cursor want, so they leave WAKE as it is. */
#define keeps_wake	(job == CLAIM || job == RESERVE || job == CANCEL)
#define cursor_is_set	(cursor[end_of(me)] & (keeps_wake -> SHUT : ROUTED))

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
	:: me <= SENDERS && !loans[me] -> job = PUT
	:: me <= SENDERS && !loans[me] && IN_PLACE -> job = RESERVE
	:: me <= SENDERS && loans[me] -> job = COMMIT
	:: me <= SENDERS && loans[me] -> job = CANCEL
	:: me > SENDERS && !loans[me] -> job = GET
	:: me > SENDERS && !loans[me] -> job = CLAIM
	:: claims(me) -> job = ACK
	:: claims(me) -> job = UNCLAIM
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
		:: !loans[me] -> goto done
		fi;
		take_end_if(true)
	};
by_ioctl:
	atomic { in_kernel = true; take_end_if(!claimer_died) };
in_line:
	wait_in_line(my_line);
prepare:
	atomic {
		if
		:: me == RUNNING && told -> goto done
		:: else
		fi;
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
	/* Whoever may have a loan has a lasting watch. */
	if
	:: (me > SENDERS || IN_PLACE) && !broken(no_robust_list) -> claimer_died = true; visit(LOOK)
	:: else
	fi;
	follow_watches();
done:
#if MEMBERS
	if
	:: me == 1 -> visit(DETACH)
	:: else
	fi;
#endif
	finished[me] = true
}
