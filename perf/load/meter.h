// What the load generator reads and records, apart from the replies: CPU time and latency.
#pragma once

#include <time.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <system_error>
#include <vector>

namespace ringcache::perf {

using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;

// The CPU time of all threads of a process, user and kernel. Exact while the process sleeps; for a
// thread that is running it lags by up to a scheduler tick.
class CpuClock {
 public:
  explicit CpuClock(pid_t process) {  // 0 is this one.
    if (const int error = clock_getcpuclockid(process, &clock_)) {
      throw std::system_error(error, std::generic_category(), "cannot read the server's CPU time");
    }
  }

  Seconds Read() const {
    timespec now{};
    clock_gettime(clock_, &now);
    return std::chrono::seconds(now.tv_sec) + std::chrono::nanoseconds(now.tv_nsec);
  }

 private:
  clockid_t clock_{};
};

// Durations in buckets 1% wide, from 100 ns to over 1,000 s.
class Histogram {
 public:
  void Add(Seconds duration) {
    const double steps = std::log(std::max(duration / kLeast, 1.0)) / std::log(kStep);
    ++counts_[std::min(static_cast<size_t>(steps), counts_.size() - 1)];
    ++total_;
  }

  bool empty() const { return total_ == 0; }

  // The upper edge of the bucket that holds this share of the samples.
  Seconds Quantile(double share) const {
    const double wanted = share * static_cast<double>(total_);
    size_t bucket = 0;
    for (uint64_t seen = 0; static_cast<double>(seen) < wanted;) seen += counts_[bucket++];
    return kLeast * std::pow(kStep, bucket);
  }

 private:
  static constexpr Seconds kLeast{100e-9};
  static constexpr double kStep = 1.01;

  std::vector<uint64_t> counts_ = std::vector<uint64_t>(2400);
  uint64_t total_ = 0;
};

}  // namespace ringcache::perf
