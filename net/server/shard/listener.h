// The thread that accepts connections and gives each to the shard that has the fewest. It takes all
// stream endpoints but those with a socket for each shard.
#pragma once

#include <memory>
#include <thread>

#include "net/io/wakeup.h"
#include "net/server/shard/acceptor.h"
#include "net/server/shard/commons.h"
#include "net/server/shard/counters.h"
#include "net/server/shard/start_gate.h"

namespace ringcache::server {

class Listener {
 public:
  explicit Listener(Commons& commons) : commons_(commons) {}

  void Start(const std::shared_ptr<StartGate>& gate);
  // Returns once the thread is gone, so no shard gets a connection from it afterwards.
  void Stop();

  const EventCounters& counters() const { return counters_; }  // For any thread.

 private:
  void Run(StartGate& gate);
  void Assign(Arrival arrival);

  Commons& commons_;
  EventCounters counters_;
  io::Doorbell stop_;
  std::thread thread_;
};

}  // namespace ringcache::server
