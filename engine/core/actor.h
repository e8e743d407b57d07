// A thread's private state, and the register of all of them from which statistics are summed.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <mutex>
#include <vector>

#include "engine/clock.h"
#include "engine/core/pool.h"
#include "engine/stats.h"
#include "slab/ids.h"

namespace ringcache::engine {

// Written by one thread and read by any, so it needs no atomic instruction. One thread's share of a
// gauge can be negative; the sum is right modulo 2^64.
class Tally {
 public:
  void Add(int64_t amount = 1) { value_.store(value() + amount, std::memory_order_relaxed); }
  uint64_t value() const { return value_.load(std::memory_order_relaxed); }

 private:
  std::atomic<uint64_t> value_{0};
};

struct alignas(64) Actor {
  struct ClassTallies {
    Tally items;
    Tally bytes;
    std::array<Tally, kEventCount> events;
  };

  void Count(Event event, slab::ClassId id = slab::ClassId::kNone, int64_t times = 1) {
    classes[Number(id)].events[static_cast<size_t>(event)].Add(times);
  }

  // For the owning thread only.
  Moment moment;
  Time now = Time::kLongAgo;
  size_t lane = 0;
  bool may_evict = true;
  uint64_t unpaid_bytes = 0;   // Admitted since the last Core::Upkeep.
  uint64_t untimed_bytes = 0;  // Admitted, but not yet added to the Appraiser's clock.
  std::vector<uint32_t> scratch;

  Tally items;
  Tally pins;
  Tally pinned_pages;
  std::array<Tally, kGroups> hits;
  std::array<ClassTallies, slab::kClassIdLimit> classes;
};

// Thread-safe. An Actor's counts outlive its thread: it is kept, and given to the next one.
class Census {
 public:
  Actor& Enrol() {
    const std::lock_guard guard(mutex_);
    if (idle_.empty()) return actors_.emplace_back();
    Actor& actor = *idle_.back();
    idle_.pop_back();
    return actor;
  }

  void Retire(Actor& actor) {
    const std::lock_guard guard(mutex_);
    idle_.push_back(&actor);
  }

  // `visit` may read the tallies only.
  template <typename Visitor>
  void ForEach(Visitor visit) const {
    const std::lock_guard guard(mutex_);
    for (const Actor& actor : actors_) visit(actor);
  }

  // The shares are not read at one instant, so a sum near zero could otherwise come out negative.
  static uint64_t Gauge(uint64_t sum) { return static_cast<int64_t>(sum) < 0 ? 0 : sum; }

  uint64_t Items() const { return Sum(&Actor::items); }
  uint64_t PinnedPages() const { return Sum(&Actor::pinned_pages); }

 private:
  uint64_t Sum(Tally Actor::* gauge) const {
    uint64_t sum = 0;
    ForEach([&](const Actor& actor) { sum += (actor.*gauge).value(); });
    return Gauge(sum);
  }

  mutable std::mutex mutex_;
  std::deque<Actor> actors_;
  std::vector<Actor*> idle_;
};

}  // namespace ringcache::engine
