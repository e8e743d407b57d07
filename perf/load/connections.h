// The load generator's connections, all driven by one io_uring on one thread. Throws at the first
// wrong reply or broken connection.
#pragma once

#include <deque>
#include <functional>
#include <string>

#include "perf/load/meter.h"
#include "perf/load/workload.h"
#include "perf/wire/conversation.h"
#include "perf/wire/ring.h"
#include "perf/wire/socket.h"

namespace ringcache::perf {

class Connections {
 public:
  // `dataset` and `tally` must outlive it.
  Connections(const Endpoint& endpoint, size_t count, Protocol protocol, const Dataset& dataset,
              Tally& tally);

  // Each connection sends `depth` commands, waits for all their replies and starts over, until the
  // time is up or the workload ends. Calls `on_batch`, if given, after each such round trip.
  void RunClosedLoop(Workload& workload, size_t depth, Seconds duration,
                     const std::function<void()>& on_batch = {});

  // Commands fall due at random moments, `rate` a second, and are sent whether or not earlier ones
  // have been answered. Latency counts from the moment due, so that a stall is charged to every
  // command it delays. Spins, as waking would add to the latency. Calls `on_pass` now and then.
  Histogram RunOpenLoop(Workload& workload, double rate, Seconds duration,
                        const std::function<void(Clock::time_point)>& on_pass);

 private:
  struct Connection {
    Connection(const Endpoint& endpoint, Protocol protocol, const Dataset& dataset, Tally& tally,
               size_t position);

    const size_t index;
    Socket socket;
    Conversation conversation;
    std::string sending;                // The kernel's, until the send completes.
    std::deque<Clock::time_point> due;  // Of the unanswered commands, in an open loop.
  };

  void Flush(Connection& connection);
  size_t Deliver(Connection& connection, std::string_view bytes);
  // Calls on_replies(connection, count) for the commands that have been answered.
  template <typename OnReplies>
  void Reap(OnReplies on_replies);

  std::deque<Connection> connections_;
  Ring ring_{32 << 10};
  std::string plaintext_ = std::string(16 << 10, '\0');
};

}  // namespace ringcache::perf
