// Decides what the next command is. Seeded, so that every server sees the same ones.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "perf/wire/conversation.h"
#include "perf/wire/random.h"

namespace ringcache::perf {

// Draws rank r of [0, count) with a chance in proportion to (r + 1) ^ -exponent, exactly and with
// no table, by Hormann and Derflinger's rejection-inversion.
class Zipf {
 public:
  Zipf(uint64_t count, double exponent);

  uint64_t Draw(Random& random) const;

 private:
  double Area(double x) const;
  double InverseArea(double area) const;

  double count_;
  double exponent_;
  double low_;
  double high_;
};

struct WorkloadOptions {
  uint64_t keys = 1'000'000;
  uint64_t first_key = 0;
  double zipf = 0;  // The exponent; 0 is uniform.
  bool once = false;
  double sets = 0.1;
  uint64_t fresh_keys = 0;  // If not 0, sets store new keys, counting up from here.
  uint64_t multiget = 1;
  uint64_t exptime = 0;
  uint64_t seed = 1;
};

class Workload {
 public:
  explicit Workload(const WorkloadOptions& options);

  // Adds one command. False if, with `once`, every key has had its turn.
  bool Issue(Conversation& conversation);

 private:
  bool exhausted() const { return options_.once && drawn_ == options_.keys; }
  uint64_t NextKey();

  WorkloadOptions options_;
  Random random_;
  std::optional<Zipf> zipf_;
  uint64_t drawn_ = 0;
  std::vector<uint64_t> batch_;
};

}  // namespace ringcache::perf
