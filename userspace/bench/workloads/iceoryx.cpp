// SPDX-License-Identifier: MIT
/* A publisher and a subscriber for each player, who blocks in a wait set when there is no chunk. */
#include <iceoryx_hoofs/log/logmanager.hpp>
#include <iceoryx_posh/popo/untyped_publisher.hpp>
#include <iceoryx_posh/popo/untyped_subscriber.hpp>
#include <iceoryx_posh/popo/wait_set.hpp>
#include <iceoryx_posh/runtime/posh_runtime.hpp>
#include <unistd.h>

#include "iceoryx.h"

using namespace iox;

static popo::UntypedPublisher *out;
static popo::UntypedSubscriber *in;
static popo::WaitSet<> *waits;
static uint32_t message_size;

static void join(unsigned int player, size_t size)
{
	const capro::ServiceDescription topics[] = { { "bench", "ball", "0" },
						     { "bench", "ball", "1" } };
	const RuntimeName_t names[] = { "syncobj-bench-0", "syncobj-bench-1" };

	log::LogManager::GetLogManager().SetDefaultLogLevel(log::LogLevel::kError,
							    log::LogLevelOutput::kHideLogLevel);
	runtime::PoshRuntime::initRuntime(names[player]);

	/* Made after the runtime, so that they are destroyed before it. */
	static popo::UntypedPublisher publisher(topics[player]);
	static popo::UntypedSubscriber subscriber(topics[!player]);
	static popo::WaitSet<> wait_set;

	if (wait_set.attachState(subscriber, popo::SubscriberState::HAS_DATA).has_error())
		abort();
	while (!publisher.hasSubscribers())
		usleep(1000);
	out = &publisher;
	in = &subscriber;
	waits = &wait_set;
	message_size = size;
}

static void send_ball(uint64_t ball)
{
	auto chunk = out->loan(message_size);

	if (chunk.has_error())
		abort();
	*static_cast<uint64_t *>(chunk.value()) = ball;
	out->publish(chunk.value());
}

static uint64_t recv_ball(void)
{
	for (;; waits->wait()) {
		auto chunk = in->take();

		if (!chunk.has_error()) {
			uint64_t ball = *static_cast<const uint64_t *>(chunk.value());

			in->release(chunk.value());
			return ball;
		}
	}
}

extern "C" const struct iceoryx_peer iceoryx_peer = { join, send_ball, recv_ball };
