// Hints that a cache line will soon be needed. Any address will do, even an invalid one.
//
// Not __builtin_prefetch: g++ takes a function that does nothing else for one without effect, and
// drops the calls to it.
#pragma once

namespace ringcache::hash {

inline void PrefetchForReading(const void* address) {
  asm volatile("prefetcht0 (%0)" : : "r"(address));
}

// Takes the line from other cores in one step rather than two. Processors that lack the instruction
// ignore it.
inline void PrefetchForWriting(const void* address) {
  asm volatile("prefetchw (%0)" : : "r"(address));
}

}  // namespace ringcache::hash
