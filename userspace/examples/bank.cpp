// SPDX-License-Identifier: MIT
/*
 * Tellers take transfers from a queue and make them in transactions. One is killed half
 * way through a transfer, which is undone, and then made by the next teller.
 */
#include <csignal>
#include <iostream>
#include <sys/wait.h>
#include <syncobj.hpp>
#include <unistd.h>

namespace so = syncobjxx;

struct books {
	long balance[2];
	int made, refused;
	int last; /* a teller can die after a transfer and before its ack */
};

struct transfer {
	int number;
	long amount;
};

static void make(so::guarded<books> &bank, const transfer &order, bool doomed)
{
	auto tx = bank.lock();

	if (tx->last == order.number)
		return;
	tx.edit(tx->balance[1]) += order.amount;
	if (doomed)
		raise(SIGKILL);
	if (tx->balance[0] < order.amount)
		throw std::range_error("overdrawn");
	tx.edit(tx->balance[0]) -= order.amount;
	tx.edit(tx->made)++;
	tx.set(tx->last, order.number);
}

static void teller(so::guarded<books> &bank, so::queue<transfer> &orders)
{
	while (auto order = orders.claim()) {
		try {
			make(bank, **order, (*order)->number == 50 && order->deliveries() == 1);
		} catch (const std::range_error &) {
			auto tx = bank.lock();

			tx.edit(tx->refused)++;
			tx.set(tx->last, (*order)->number);
		}
		order->ack();
	}
}

/* Return: false if the teller was killed. */
static bool work_a_shift(so::guarded<books> &bank, so::queue<transfer> &orders)
{
	pid_t child = fork();
	int status = 0;

	if (!child) {
		teller(bank, orders);
		_exit(0);
	}
	if (child < 0 || waitpid(child, &status, 0) < 0)
		throw std::system_error(errno, std::generic_category(), "teller");
	return !WIFSIGNALED(status) || WTERMSIG(status) != SIGKILL;
}

int main()
try {
	so::guarded<books> bank(so::anonymous);
	so::queue<transfer> orders(so::anonymous, 128);
	int killed = 0;

	{
		auto tx = bank.lock();

		tx.set(tx->balance[0], 1000);
	}
	for (int number = 1; number <= 101; number++)
		orders.send({ number, number == 20 ? 5000 : 1 });
	orders.shutdown();
	while (!work_a_shift(bank, orders))
		killed++;

	auto tx = bank.lock();

	std::cout << tx->made << " transfers, " << tx->refused << " refused, " << killed
		  << " teller killed; the accounts hold " << tx->balance[0] << " and "
		  << tx->balance[1] << '\n';
} catch (const std::exception &error) {
	std::cerr << "bank: " << error.what() << '\n';
	return 1;
}
