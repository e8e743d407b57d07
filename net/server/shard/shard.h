// A serving thread, as other threads see it: they hand it connections and orders, and read its
// counts. What it does is in ShardLoop. Thread-safe, but for Start and Join.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <ctime>
#include <list>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "net/io/wakeup.h"
#include "net/server/shard/acceptor.h"
#include "net/server/shard/commons.h"
#include "net/server/shard/connection.h"
#include "net/server/shard/counters.h"
#include "net/server/shard/start_gate.h"

namespace ringcache::server {

class Shard {
 public:
  // Bits, so that repeating an order queues nothing.
  enum Order : uint32_t {
    kWake = 0,
    kCheckTimeLimits = 1 << 0,
    kFreeMemory = 1 << 1,          // Somebody has a large claim waiting.
    kFreeMemoryUrgently = 1 << 2,  // Even small ones wait.
    kStopAccepting = 1 << 3,
    kDrain = 1 << 4,
    kCut = 1 << 5,
  };

  Shard(Commons& commons, size_t index) : commons_(commons), index_(index) {}

  void Start(const std::shared_ptr<StartGate>& gate);
  void Join();

  void Hand(Arrival arrival);
  void Post(Order order);

  bool running() const { return running_; }
  size_t load() const { return load_.load(std::memory_order_relaxed); }  // Its connections.
  size_t cut_connections() const { return cut_; }
  ShardStats ReadStats() const;
  void Describe(std::vector<Connection::Description>& out) const;

 private:
  friend class ShardLoop;

  void Run(StartGate& gate);

  Commons& commons_;
  const size_t index_;
  io::Doorbell doorbell_;
  std::thread thread_;

  // Held for a moment, and with no other lock.
  mutable std::mutex mutex_;
  std::vector<Arrival> arrivals_;  // Guarded. No more than the connection limit.
  // Only the shard's thread changes this list, so it alone may read it without the mutex.
  std::list<Connection> connections_;

  std::atomic<uint32_t> orders_{0};
  std::atomic<size_t> load_{0};
  std::atomic<size_t> cut_{0};
  std::atomic<bool> running_{false};
  std::atomic<int> cpu_{-1};
  std::atomic<clockid_t> cpu_clock_{0};
  alignas(64) EventCounters counters_;
};

}  // namespace ringcache::server
