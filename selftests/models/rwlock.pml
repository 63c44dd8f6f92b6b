/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The reader-writer lock: module/kinds/rwlock.c and userspace/lib/rwlock.c. Three threads
 * read, write and downgrade any number of times, give up waiting, and die. Both
 * fast paths hold their word tentatively, and back out.
 *
 * Besides what line.pml lists, this abstracts re-entry, repair, the mask of used
 * slots and the readers who overflow them: each thread has a slot of its own. The
 * kernel's scan of the slots is one step; the library's is one for each slot.
 */
#define READERS 1
#define WRITERS 2
#define LINES	2

#define WATCH_WRITER 0
#define WATCH_READER 1

#ifndef PREFER_READERS
#define PREFER_READERS false
#endif

#include "line.pml"

mtype = { no_confirming, no_routed_reader, no_saw_readers, no_readers_turn, no_mark };
mtype = { UNLOCK };

#define hands_off(l)		(l == READERS)
#define may_sleep_for_ever(t)	false
#define other(n)		(n < me -> n : n + 1)
#define writer_sleeps		(first(WRITERS) && !woken[1] && !woken[2] && !woken[3])
#define readers_yield		(!PREFER_READERS && (!readers_turn || broken(no_readers_turn)))

Word writer;
bool slot[THREADS + 1];
bool writing, owner_dead;

/* The slot that carries WAKE, and the one that is about to. */
byte routed, to_route;
bool readers_turn, saw_readers;

/* Not in the code: who is inside, and whether a writer died there. */
bool reads[THREADS + 1];
byte writes;
bool torn;

hidden byte reader, scanned;

inline on_death()
{
	torn = torn || writes == me;
	writes = (writes == me -> 0 : writes);
	reads[me] = false;
	next = 0
}

inline drop_slot(t)
{
	slot[t] = false;
	routed = (routed == t -> 0 : routed)
}

inline any_reader()
{
	reader = 0;
	for (each_thread(scanned)) {
		if
		:: !reader && slot[scanned] && is_dead(scanned) -> drop_slot(scanned)
		:: !reader && slot[scanned] && !is_dead(scanned) -> reader = scanned
		:: else
		fi
	}
	skip
}

inline end_write()
{
	writing = false;
	writer.owner = 0;
	readers_turn = true
}

inline shut_words()
{
	shut(writer.bits)
}

inline reap()
{
	if
	:: is_dead(writer.owner) ->
		owner_dead = owner_dead || (writing && !broken(no_mark));
		end_write()
	:: else
	fi
}

inline available(l)
{
	if
	:: l == READERS -> units = (writer.owner || (readers_yield && first(WRITERS)) -> 0 : THREADS)
	:: l == WRITERS && !writer.owner && (readers_yield || !first(READERS)) ->
		any_reader();
		units = !reader;
		saw_readers = saw_readers || reader
	:: else -> units = 0
	fi
}

inline take(t, l)
{
	if
	:: l == READERS -> slot[t] = true
	:: else ->
		require(in_turn, !readers_turn || !first(READERS));
		writing = true;
		writer.owner = t
	fi
}

inline operate()
{
	if
	:: writer.owner == visitor -> end_write()
	:: else -> drop_slot(visitor)
	fi
}

inline choose_a_reader()
{
	routed = 0;
	if
	:: !writer.owner && routing[WRITERS] ->
		any_reader();
		to_route = reader;
		unwatched = !reader && saw_readers && !broken(no_saw_readers)
	:: else
	fi;
	saw_readers = false;
	readers_turn = false
}

inline route_the_reader()
{
	if
	:: slot[to_route] ->
		routed = (broken(no_routed_reader) -> 0 : to_route);
		watch_link(WATCH_READER, to_route)
	:: else -> unwatched = unwatched || to_route
	fi;
	to_route = 0
}

inline open_last_word()
{
	if
	:: PREFER_READERS && !writer.owner ->
		chosen = routing[READERS] | (routing[WRITERS] & SHUT -> ROUTED : 0)
	:: !PREFER_READERS && (occupied(READERS) || (occupied(WRITERS) && !writer.owner)) ->
		chosen = ROUTED
	:: else -> chosen = routing[READERS] | routing[WRITERS]
	fi;
	open_owner_word(WATCH_WRITER, writer, chosen)
}

#define OPENS_IN_STEPS

inline open_first_words()
{
	d_step { choose_a_reader() };
	d_step { route_the_reader() }
}

#include "visit.pml"

inline release_slot()
{
	atomic {
		may_die();
		reads[me] = false;
		if
		:: routed != me -> slot[me] = false
		:: else -> visit(UNLOCK)
		fi
	}
}

inline release_writer()
{
	atomic {
		may_die();
		if
		:: word_is(writer, me) -> writer.owner = 0
		:: else -> visit(UNLOCK)
		fi
	}
}

/* The library's first look at the writer's word only saves work. */
inline attempt_read()
{
	slot[me] = true;
	if
	:: atomic {
		word_is(writer, 0) || broken(no_confirming) -> may_die();
		require(in_turn, PREFER_READERS || !writer_sleeps || broken(no_confirming));
		goto read
	   }
	:: !word_is(writer, 0) -> release_slot()
	fi
}

inline attempt_write()
{
	d_step { word_is(writer, 0) -> writer.owner = me; next = 1 };
	do
	:: atomic { next < RUNNING && !slot[other(next)] -> may_die(); next++ }
	:: atomic { next < RUNNING && slot[other(next)] -> next = 0; break }
	:: atomic { next == RUNNING -> may_die(); next = 0; writing = true; goto write }
	od;
	release_writer()
}

inline step_inside(others_absent)
{
	require(exclusion, others_absent);
	require(death_reported, owner_dead || !torn)
}

active [RUNNING] proctype thread() provided (visitor != me)
{
	byte next;

idle:
progress:
	if
	:: attempt_read(); goto ask_to_read
	:: attempt_write(); goto ask_to_write
	:: !word_is(writer, 0) -> goto ask_to_write
	:: atomic { may_die(); goto done }
	fi;
ask_to_read:
	wait_in_line(READERS);
	goto read;
ask_to_write:
	wait_in_line(WRITERS);
write:
	atomic { may_die(); step_inside(!writes && !reads[1] && !reads[2] && !reads[3]); writes = me };
	atomic {
		may_die();
		writes = 0;
		if
		:: writing = false
		:: slot[me] = true; goto downgrade
		fi
	};
	release_writer();
	goto idle;
downgrade:
	atomic { may_die(); writing = false };
	release_writer();
read:
	atomic { may_die(); step_inside(!writes); reads[me] = true };
	release_slot();
	goto idle;
reaper:
	follow_watches();
done:
	finished[me] = true
}
