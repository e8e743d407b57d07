// Carries log lines from the threads where things happen to the connections that `watch`.
//
// Each watcher has a bounded buffer. When that is full its lines are lost, and it is told how many;
// nobody ever waits for it. Thread-safe. Its mutex is a leaf: it is taken with cache locks held.
#pragma once

#include <cstddef>
#include <cstdint>
#include <list>
#include <mutex>
#include <string>
#include <string_view>

#include "engine/cache.h"
#include "engine/eviction_observer.h"
#include "net/protocol/counters.h"
#include "net/protocol/interests.h"
#include "net/protocol/output.h"

namespace ringcache::protocol {

class WatchHub final : private engine::EvictionObserver {
 public:
  static constexpr size_t kMaxWatchers = 20;

  struct Watcher;

  WatchHub(engine::Cache& cache, Interests& interests, Counters& counters, size_t buffer_size);
  ~WatchHub() override;

  // Null if there are too many. Valid until Unsubscribe.
  Watcher* Subscribe(InterestSet topics);
  void Unsubscribe(Watcher* watcher);
  size_t watchers() const;

  // `fields` is the line without its time, sequence number and ending.
  void Publish(InterestSet topic, std::string_view fields);

  // Moves the lines that wait for `watcher` to `output`.
  void Drain(Watcher& watcher, Output& output);

 private:
  void OnEviction(std::string_view key, const engine::ItemInfo& info,
                  const engine::Moment& now) override;
  void AnnounceTopics();

  engine::Cache& cache_;
  Interests& interests_;
  Counters& counters_;
  const size_t buffer_size_;

  mutable std::mutex mutex_;  // Guards the rest, and the Watchers.
  std::list<Watcher> watchers_;
  uint64_t sequence_ = 0;
};

struct WatchHub::Watcher {
  InterestSet topics = 0;
  std::string lines;
  uint64_t skipped = 0;  // Since the last of `lines`.
};

}  // namespace ringcache::protocol
