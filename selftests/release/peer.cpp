// SPDX-License-Identifier: GPL-2.0
/* As peer.py, without the commands that C++ has no class for. */
#include <csignal>
#include <iostream>
#include <map>
#include <syncobj.hpp>
#include <sys/wait.h>
#include <unistd.h>

namespace so = syncobjxx;

struct accounts {
	int64_t payer;
	int64_t payee;
};

static std::string answer;
static bool doomed;

static void halfway()
{
	if (doomed)
		raise(SIGKILL);
}

static void in_doomed_child(const std::function<void()> &command)
{
	pid_t pid = fork();
	int status;

	if (!pid) {
		doomed = true;
		command();
		_exit(1);
	}
	if (waitpid(pid, &status, 0) != pid || status != SIGKILL)
		answer = "the child was not killed";
}

static void pay(so::guarded<accounts> &ledger)
{
	auto tx = ledger.lock();

	tx.edit(tx->payer)--;
	halfway();
	tx.edit(tx->payee)++;
	answer = std::to_string(tx->payer) + " " + std::to_string(tx->payee);
}

static void claim(so::queue<int64_t> &numbers)
{
	auto job = numbers.claim();

	halfway();
	answer = std::to_string(**job) + " " + std::to_string(job->deliveries());
	job->ack();
}

int main()
{
	so::monitor lock("lock", [] { answer = "repaired"; });
	so::shared_mutex rwlock("rwlock", so::nothing_to_repair);
	so::semaphore units("units", 0);
	so::event event("event");
	so::guarded<accounts> ledger("ledger");
	so::queue<int64_t> numbers("numbers", 4);
	const std::map<std::string, std::function<void()>> commands = {
		{ "lock", [&] { lock.lock(), halfway(); } },
		{ "unlock", [&] { lock.unlock(); } },
		{ "die_locked", [&] { in_doomed_child(commands.at("lock")); } },
		{ "write", [&] { rwlock.lock(); } },
		{ "end_write", [&] { rwlock.unlock(); } },
		{ "read", [&] { rwlock.lock_shared(); } },
		{ "end_read", [&] { rwlock.unlock_shared(); } },
		{ "acquire", [&] { units.acquire(); } },
		{ "release", [&] { units.release(); } },
		{ "wait", [&] { event.wait(), event.reset(); } },
		{ "set", [&] { event.set(); } },
		{ "pay", [&] { pay(ledger); } },
		{ "die_paying", [&] { in_doomed_child(commands.at("pay")); } },
		{ "send", [&] { numbers.send(42); } },
		{ "claim", [&] { claim(numbers); } },
		{ "die_claiming", [&] { in_doomed_child(commands.at("claim")); } },
	};

	for (std::string line; std::getline(std::cin, line);) {
		answer = "ok";
		commands.at(line)();
		std::cout << answer << std::endl;
	}
}
