// Reclaims expired and flushed items without their being asked for. Thread-safe.
//
// It works in laps over the pages, at most one a second, and reads only the pages that are due. A
// set that would otherwise evict a live item first does a little of an unfinished lap, so dead
// items go before live ones however far behind the maintenance thread is.
#pragma once

#include <array>
#include <atomic>
#include <bitset>
#include <cstddef>
#include <cstdint>

#include "engine/core/storage.h"
#include "hash/lock.h"

namespace ringcache::engine {

class Crawler {
 public:
  using Classes = std::bitset<slab::kClassIdLimit>;

  struct Yield {
    // Whether enough of the items seen were dead for more of the same to be urgent.
    bool rich() const { return reclaimed * 32 >= seen; }

    size_t seen = 0;
    size_t reclaimed = 0;
    bool finished = false;  // There is nothing more to do this second.
  };

  explicit Crawler(Storage& storage) : storage_(storage) {}

  // No stripe or pool may be locked for these two.
  // Looks at about `items` items. With `only_requested`, no lap is begun unless one was asked for.
  Yield Crawl(Actor& actor, size_t items, bool only_requested);
  // A set's share of the same. False if it reclaimed nothing.
  bool Assist(Actor& actor);

  bool NeedsAssistance(Time now) const {
    return rested_until_.load(std::memory_order_relaxed) <= now;
  }
  bool crawling() const { return asked_.load() || in_lap_.load(); }

  // The next lap reads all pages.
  void NoteFlush();
  // The next lap reads the pages of these classes, up to `limit` items of each unless that is 0.
  // False if the last request is unfinished.
  bool Request(const Classes& classes, uint32_t limit);

 private:
  struct Lap {
    Time began = Time::kLongAgo;
    bool everything = false;
    std::array<int64_t, slab::kClassIdLimit> quota{};  // Items still to see on request.
    bool requested = false;
    uint32_t page = 0;
    uint32_t chunk = 0;
  };

  Yield Advance(Actor& actor, size_t items, bool only_requested) REQUIRES(lock_);
  bool BeginLap(Actor& actor, bool only_requested) REQUIRES(lock_);
  bool Wanted(slab::PageId page, Time now) REQUIRES(lock_);
  // Goes on from lap_.chunk. False once the page is done.
  bool CrawlSlice(Actor& actor, slab::PageId page, Yield& yield) REQUIRES(lock_);
  bool Reclaim(Actor& actor, uint64_t hash, Ref ref);

  Storage& storage_;

  // Sets read this before every eviction.
  alignas(64) std::atomic<Time> rested_until_{Time::kLongAgo};
  std::atomic<bool> flushed_{false};
  std::atomic<bool> in_lap_{false};
  std::atomic<bool> asked_{false};  // From a Request until its lap ends.

  alignas(64) hash::Lock lock_;
  Lap lap_ GUARDED_BY(lock_);
  Classes requested_ GUARDED_BY(lock_);
  uint32_t request_limit_ GUARDED_BY(lock_) = 0;
};

}  // namespace ringcache::engine
