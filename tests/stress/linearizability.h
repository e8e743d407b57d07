// Decides whether the commands on one key could have taken effect one at a time, each at some
// moment between its sending and its reply, and those of one connection in the order sent.
#pragma once

#include <cstdint>
#include <span>
#include <string>

#include "perf/wire/random.h"

namespace ringcache::stress {

enum class Verb : uint8_t { kGet, kSet, kAdd, kCas, kAppend, kIncr, kDelete, kFlush };

enum class Outcome : uint8_t {
  kDone,
  kAbsent,    // A miss, NOT_FOUND, or an append's NOT_STORED.
  kConflict,  // EXISTS, or an add's NOT_STORED.
  kNoMemory,
};

// A value is known by a number: a counter by itself, and any other by a digest of its parts.
constexpr uint64_t Appended(uint64_t value, uint64_t part) { return perf::Mix(value) ^ part; }

struct Operation {
  Verb verb = Verb::kGet;
  Outcome outcome = Outcome::kDone;
  uint64_t value = 0;  // That was stored, appended or read, or that an increment came to.
  uint64_t sent = 0;   // Ticks of a clock that never gives the same time twice.
  uint64_t answered = 0;
  uint32_t client = 0;
  uint64_t cas = 0;  // That a get was given, or that a cas presented. 0 if not asked for.
  uint64_t delta = 0;
};

// With eviction an item may vanish at any moment, and no store may fail for lack of memory.
// Without, it is the other way round.
enum class Eviction : bool { kOff, kOn };

inline constexpr size_t kMostInFlight = 64;

// The key must be absent at first. Returns nothing if the history is sound, and otherwise an
// account of the first reply that no order explains.
std::string FindViolation(std::span<const Operation> history, Eviction eviction);

}  // namespace ringcache::stress
