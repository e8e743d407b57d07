// flush_all, in constant time: it moves the Epoch on, which makes every item dead. Thread-safe.
//
// An Epoch has 8 bits, so an item that lay unnoticed through 256 flushes would come back to life.
// To rule that out, a scrub walks the whole index and removes the dead. Maintenance starts one
// after 128 flushes; should it not be done after 255, the flush itself finishes it.
#pragma once

#include <atomic>
#include <cstdint>

#include "engine/clock.h"
#include "engine/core/crawler.h"
#include "engine/core/storage.h"
#include "hash/lock.h"

namespace ringcache::engine {

class Flusher {
 public:
  Flusher(Storage& storage, Crawler& crawler) : storage_(storage), crawler_(crawler) {}

  Time pending() const { return pending_.load(std::memory_order_acquire); }

  // No stripe may be locked for these.
  void Schedule(Actor& actor, Time when);
  // Every thread calls this after reading the clock, so none serves an item past the flush's time.
  void RunIfDue(Actor& actor) {
    if (pending() <= actor.now) [[unlikely]] {
      RunPending(actor);
    }
  }
  // Does a slice of a scrub, if one is needed.
  bool Maintain(Actor& actor);

 private:
  void RunPending(Actor& actor);
  void Run(Actor& actor) REQUIRES(lock_);
  void Scrub(Actor& actor) REQUIRES(lock_);

  Storage& storage_;
  Crawler& crawler_;
  std::atomic<Time> pending_{Time::kNever};

  hash::Lock lock_;
  uint64_t flushes_ GUARDED_BY(lock_) = 0;
  uint64_t scrubbed_ GUARDED_BY(lock_) = 0;     // No item is from before this many flushes.
  uint64_t scrub_began_ GUARDED_BY(lock_) = 0;  // At this many flushes.
  uint64_t scrub_position_ GUARDED_BY(lock_) = 0;
};

}  // namespace ringcache::engine
