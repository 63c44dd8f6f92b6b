/* SPDX-License-Identifier: GPL-2.0 */
/* The monitor as a kind, without re-entry: module/kinds/monitor/ and its fast path. */
#define URGENT 1
#define ENTRY  2
#define LINES  2

#include "line.pml"

mtype = { no_mark, no_urgency };
mtype = { RELEASE };

#define hands_off(l) (l == URGENT)

Word monitor;
bool owner_dead;

/* Not in the code: who is inside, and whether somebody died there. */
byte inside;
bool torn;

inline on_death()
{
	torn = torn || inside == me;
	inside = (inside == me -> 0 : inside)
}

inline shut_words()
{
	shut(monitor.bits)
}

inline reap()
{
	if
	:: is_dead(monitor.owner) -> monitor.owner = 0; owner_dead = !broken(no_mark)
	:: else
	fi
}

inline available(l)
{
	if
	:: broken(no_urgency) -> units = !monitor.owner && (l == ENTRY || !first(ENTRY))
	:: else -> units = !monitor.owner && (l == URGENT || !first(URGENT))
	fi
}

inline take(t, l)
{
	require(in_turn, l == URGENT || !first(URGENT));
	monitor.owner = t
}

inline open_last_word()
{
	open_owner_word(0, monitor, routing[URGENT] | routing[ENTRY])
}

inline step_inside()
{
	require(exclusion, !inside);
	require(death_reported, owner_dead || !torn);
	inside = me
}

/* The ioctl is open to a caller whatever the word holds. */
inline enter()
{
	if
	:: atomic {
		word_is(monitor, 0) -> may_die();
		require(in_turn, !starving[first(ENTRY)] && !(FIFO && first(ENTRY)));
		monitor.owner = me
	   }
	:: wait_in_line(ENTRY)
	fi
}

inline leave()
{
	atomic {
		may_die();
		inside = 0;
		if
		:: word_is(monitor, me) -> monitor.owner = 0
		:: else -> visit(RELEASE)
		fi
	}
}
