// Who wants to hear about requests. Almost always nobody does, and one relaxed load per batch says
// so.
#pragma once

#include <atomic>
#include <cstdint>

namespace ringcache::protocol {

using InterestSet = uint32_t;

// The topics of `watch`.
inline constexpr InterestSet kFetchers = 1 << 0;
inline constexpr InterestSet kMutations = 1 << 1;
inline constexpr InterestSet kDeletions = 1 << 2;
inline constexpr InterestSet kEvictions = 1 << 3;
inline constexpr InterestSet kConnectionEvents = 1 << 4;
inline constexpr InterestSet kSystemEvents = 1 << 5;
inline constexpr InterestSet kRawCommands = 1 << 6;
inline constexpr InterestSet kAllTopics = (1 << 7) - 1;

inline constexpr InterestSet kPrefixDetail = 1 << 7;  // `stats detail on`.
inline constexpr InterestSet kTracing = 1 << 8;       // -vv.

// Thread-safe. It has a cache line to itself, which all threads keep a copy of.
class alignas(64) Interests {
 public:
  InterestSet Load() const { return bits_.load(std::memory_order_relaxed); }

  void Set(InterestSet bits, bool on) {
    if (on) {
      bits_.fetch_or(bits, std::memory_order_relaxed);
    } else {
      bits_.fetch_and(~bits, std::memory_order_relaxed);
    }
  }

 private:
  std::atomic<InterestSet> bits_{0};
};

}  // namespace ringcache::protocol
