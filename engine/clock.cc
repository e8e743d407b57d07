#include "engine/clock.h"

#include <algorithm>
#include <ctime>

namespace ringcache::engine {
namespace {

constexpr int64_t kNanosPerSecond = 1'000'000'000;
constexpr int64_t kNanosPerMilli = 1'000'000;
constexpr int64_t kLongestRelativeExptime = int64_t{30} * 24 * 60 * 60;

// The two clocks are read one after the other, and a timer tick may fall in between.
constexpr int64_t kSkewToleranceNanos = 20 * kNanosPerMilli;

int64_t Read(clockid_t clock) {
  timespec now{};
  clock_gettime(clock, &now);
  return (now.tv_sec * kNanosPerSecond) + now.tv_nsec;
}

Time After(Time start, int64_t seconds) {
  constexpr int64_t kLast = int64_t{Seconds(Time::kNever)} - 1;
  return static_cast<Time>(
      std::clamp<int64_t>(Seconds(start) + std::min(seconds, kLast), 0, kLast));
}

}  // namespace

Time Moment::ExpiryFor(int64_t exptime) const {
  if (exptime == 0) return Time::kNever;
  if (exptime < 0) return Time::kLongAgo;
  return exptime <= kLongestRelativeExptime ? After(time(), exptime) : FromUnix(exptime);
}

int64_t Moment::TtlOf(Time expiry) const {
  if (expiry == Time::kNever) return -1;
  return std::max<int64_t>(0, int64_t{Seconds(expiry)} - Seconds(time()));
}

Time Moment::FromUnix(int64_t when) const {
  return when <= unix_time ? Time::kLongAgo : After(time(), when - unix_time);
}

SystemClock::SystemClock()
    : origin_nanos_(Read(CLOCK_MONOTONIC_COARSE) - (Read(CLOCK_REALTIME_COARSE) % kNanosPerSecond) -
                    kNanosPerSecond) {}

Moment SystemClock::Now() const {
  const int64_t nanos = Read(CLOCK_MONOTONIC_COARSE) - origin_nanos_;
  // After a step the two clocks' seconds no longer begin together. Rounding their difference up
  // makes an item expire less than a second before the Unix time it names, rather than after it.
  const int64_t difference = Read(CLOCK_REALTIME_COARSE) - nanos - kSkewToleranceNanos;
  const int64_t whole_seconds = (difference + kNanosPerSecond - 1) / kNanosPerSecond;
  return {.millis = nanos / kNanosPerMilli, .unix_time = whole_seconds + (nanos / kNanosPerSecond)};
}

}  // namespace ringcache::engine
