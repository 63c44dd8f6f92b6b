// SPDX-License-Identifier: MIT
/* An exception ends the process, which fails the run. */
#include <boost/interprocess/ipc/message_queue.hpp>
#include <string>
#include <unistd.h>

#include "boost.h"

using boost::interprocess::message_queue;

void *boost_open(size_t depth, size_t size)
{
	std::string name = "syncobj-bench-boost." + std::to_string(getpid());
	auto *queue = new message_queue(boost::interprocess::create_only, name.c_str(), depth,
					size);

	message_queue::remove(name.c_str());
	return queue;
}

void boost_close(void *queue)
{
	delete static_cast<message_queue *>(queue);
}

void boost_send(void *queue, const void *msg, size_t size)
{
	static_cast<message_queue *>(queue)->send(msg, size, 0);
}

ssize_t boost_recv(void *queue, void *buf, size_t size)
{
	message_queue::size_type length;
	unsigned int priority;

	static_cast<message_queue *>(queue)->receive(buf, size, length, priority);
	return length;
}
