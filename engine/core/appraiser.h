// The policy: what the next item out of each queue is worth. Eviction and page moves only ever ask
// it for the cheapest, which makes eviction global. Thread-safe.
//
// An item that has gone unused for a time `age` is taken to be hit at a rate of `chance / age`, so
// keeping it earns
//
//     density = chance / (age * size)      hits per byte and unit of time.
//
// Age and size are known at once, so the density follows a changing load without delay. The chance
// is learnt for each queue from its ghosts: the share of its evicted keys that came back, each
// weighted by how soon. It is low for a scan and high for a loop that just fails to fit.
//
// Time here is counted in ticks of bytes admitted rather than in seconds, so the policy acts the
// same at any request rate and rests when nothing is stored.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "engine/config.h"
#include "engine/core/age_gauge.h"
#include "engine/core/storage.h"
#include "hash/lock.h"

namespace ringcache::engine {

class Appraiser {
 public:
  // In this many ticks as much is admitted as the cache holds.
  static constexpr uint32_t kTicksPerTurnover = 2048;

  Appraiser(Storage& storage, const Tuning& tuning);

  uint32_t now() const { return static_cast<uint32_t>(ticks_.load(std::memory_order_relaxed)); }

  // At the recent rate.
  uint64_t evictions_per_turnover() const {
    return evictions_per_turnover_.load(std::memory_order_relaxed);
  }

  // Moves the clock on by what `actor` has admitted, and reviews all pools every few ticks. False
  // if that was less than a tick. Call it with no stripe locked.
  bool Advance(Actor& actor);

  // Notes that a key evicted from `pool` is being stored again. True if it came back soon enough to
  // have been hit in the main queue, where it then belongs.
  bool NoteReturn(Pool& pool, hash::Ghost ghost) const REQUIRES(pool.lock);

  // Where `pool`'s next victim comes from.
  static Line& VictimLine(Pool& pool) REQUIRES(pool.lock);

  // Whether `pool` should have another page, at the expense of the cheapest pool.
  bool Deserves(Pool& pool) const REQUIRES(pool.lock);

  // Brings the published price of `pool` up to date with its length.
  static void Publish(Pool& pool) REQUIRES(pool.lock);
  // Among `pools`; null if none has a price.
  static Pool* Cheapest(std::span<Pool* const> pools);
  // The cheapest of all pools, which also becomes the one that Deserves compares with.
  Pool* ChooseDonor();

 private:
  // A decaying count of evictions and of the prompt returns among them.
  struct Odds {
    float evictions = 0;
    float returns = 0;
  };

  struct Record {
    AgeGauge age;
    Odds odds;
  };

  // Evictions, and hits and returns by group, up to a time.
  struct Usage {
    uint64_t time = 0;
    uint64_t evictions = 0;
    std::array<uint64_t, kGroups> hits{};
    std::array<uint64_t, kGroups> returns{};
  };

  struct Outlook;

  void Review() REQUIRES(lock_);
  Outlook Survey(uint64_t time) REQUIRES(lock_);
  float Standing(const Queue& queue) const;
  void Appraise(Pool& pool, std::span<Record, 2> records, const Outlook& outlook)
      REQUIRES(lock_, pool.lock);

  Storage& storage_;
  const Tuning& tuning_;

  alignas(64) std::atomic<uint64_t> ticks_{0};
  std::atomic<uint64_t> evictions_per_turnover_{0};
  std::atomic<float> lowest_price_{kPriceless};

  alignas(64) hash::Lock lock_;
  std::vector<std::array<Record, 2>> records_ GUARDED_BY(lock_);  // By pool; small, then main.
  std::array<Odds, 2> overall_ GUARDED_BY(lock_);
  std::array<uint64_t, kGroups> group_bytes_ GUARDED_BY(lock_) = {};
  Usage usage_ GUARDED_BY(lock_);
  std::array<Usage, 2> window_starts_ GUARDED_BY(lock_);  // The last window's, then this one's.
};

}  // namespace ringcache::engine
