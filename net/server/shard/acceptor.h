// Accepts connections on some listening sockets, and holds them to the connection limit. The
// listener has one, and so does each shard under reuseport. Not thread-safe.
#pragma once

#include <chrono>
#include <deque>
#include <functional>
#include <list>
#include <optional>

#include "net/io/fd.h"
#include "net/io/loop.h"
#include "net/io/wakeup.h"
#include "net/server/shard/commons.h"
#include "net/server/shard/counters.h"

namespace ringcache::server {

// A new connection, already counted in Commons::connections.
struct Arrival {
  io::Fd socket;
  const Endpoint* endpoint = nullptr;
};

class Acceptor {
 public:
  using Deliver = std::function<void(Arrival)>;

  Acceptor(Commons& commons, io::Loop& loop, EventCounters& counters, Deliver deliver);

  // `socket` is one of the endpoint's.
  void Add(const Endpoint& endpoint, int socket) { ports_.emplace_back(*this, endpoint, socket); }

  // Call after each pass's completions, and once before the first.
  void Advance();

  // Goes on until stopped(), and must not be destroyed before.
  void Stop();
  bool stopped() const { return stopping_ && ports_.empty(); }

 private:
  struct Port final : io::Channel {
    Port(Acceptor& acceptor, const Endpoint& source, int socket)
        : Channel(socket), owner(acceptor), endpoint(source) {}
    void OnCompletion(const io::Completion& completion) override;

    Acceptor& owner;
    const Endpoint& endpoint;
    bool accepting = false;
  };

  void OnAccepted(Arrival arrival);
  void OnError(const Port& port, int error);
  bool TryDeliver(Arrival& arrival);
  void Reject(const Arrival& arrival);
  void Pause();
  void TryResume();
  void EndPause();
  void Retire(Port& port);

  Commons& commons_;
  io::Loop& loop_;
  EventCounters& counters_;
  Deliver deliver_;
  io::Alarm retry_;
  std::list<Port> ports_;
  std::deque<Arrival> parked_;  // Accepted at the limit: at most one for each port.
  std::optional<std::chrono::steady_clock::time_point> paused_at_;
  bool changed_ = true;  // Some port may need starting or cancelling.
  bool stopping_ = false;
};

}  // namespace ringcache::server
