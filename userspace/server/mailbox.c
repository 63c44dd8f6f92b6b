// SPDX-License-Identifier: GPL-2.0
/* Messages to and from the calling client. It may write to its mailbox at any time. */
#include "server.h"

/* How long to spin for the client's next message; 0 on one CPU. */
long mailbox_spin_ns;

/* Without the big lock. */
static void await_turn(struct so_mailbox *box)
{
	so_spin_while(&box->turn, SO_CLIENTS_TURN, mailbox_spin_ns);
	while (READ_ONCE(box->turn) == SO_CLIENTS_TURN) {
		u32 armed = so_bell_arm(&box->client_word);

		if (READ_ONCE(box->turn) != SO_CLIENTS_TURN || fatal_signal_pending(current))
			break;
		so_bell_wait(&box->client_word, armed, NULL, CLOCK_MONOTONIC);
	}
	smp_rmb(); /* pairs with the client's store to the turn */
}

/* Takes the big lock. Return: false if the client has died; else its message has been copied. */
bool mailbox_receive(void)
{
	struct client *client = this_client();

	await_turn(client->box);
	big_lock();
	client->message = client->box->message;
	__atomic_signal_fence(__ATOMIC_SEQ_CST); /* so that the copy is what gets checked */
	client->message.length = min_t(u32, client->message.length, SO_RECORDS_SIZE);
	/* A death is news that others are waiting for, and needs nothing settled. */
	if (!fatal_signal_pending(current))
		events_settle();
	return !fatal_signal_pending(current);
}

/* Send a message, and wait for the next with the big lock dropped. Return: as above. */
bool mailbox_exchange(const struct so_message *message, const void *records)
{
	struct client *client = this_client();
	struct so_mailbox *box = client->box;

	client->asleep_in = NULL;
	big_unlock();
	box->message = *message;
	if (message->length)
		memcpy(box->records, records, message->length);
	/* After all that the call has done, a descriptor's readiness included. */
	smp_store_release(&box->turn, SO_CLIENTS_TURN);
	so_bell_ring(&box->server_word);
	return mailbox_receive();
}

/* Return: false if there is no answer, because the client has died or has made another call. */
bool mailbox_ask(const struct so_message *question, const void *records)
{
	struct client *client = this_client();

	if (client->call->displaced || fatal_signal_pending(current) ||
	    !mailbox_exchange(question, records))
		return false;
	if (client->message.op == SO_OP_ANSWER)
		return true;
	client->call->displaced = true;
	current->away = true;
	return false;
}
