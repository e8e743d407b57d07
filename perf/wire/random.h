// Seeded random numbers that are the same on every platform. One Random per thread.
#pragma once

#include <cstdint>

namespace ringcache::perf {

// SplitMix64's finaliser: a bijection in which every input bit reaches every output bit.
constexpr uint64_t Mix(uint64_t x) {
  x += 0x9e3779b97f4a7c15;
  x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9;
  x = (x ^ (x >> 27)) * 0x94d049bb133111eb;
  return x ^ (x >> 31);
}

class Random {
 public:
  explicit Random(uint64_t seed) : counter_(Mix(seed)) {}

  uint64_t Next() { return Mix(counter_++); }
  uint64_t Below(uint64_t limit) { return (static_cast<__uint128_t>(Next()) * limit) >> 64; }
  double Fraction() { return static_cast<double>(Next() >> 11) * 0x1p-53; }  // In [0, 1).

 private:
  uint64_t counter_;
};

}  // namespace ringcache::perf
