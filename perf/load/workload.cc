#include "perf/load/workload.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace ringcache::perf {

Zipf::Zipf(uint64_t count, double exponent)
    : count_(static_cast<double>(count)),
      exponent_(exponent),
      low_(Area(1.5) - 1),
      high_(Area(count_ + 0.5)) {}

// The area under t ^ -exponent from 1 to x.
double Zipf::Area(double x) const {
  const double power = 1 - exponent_;
  return power == 0 ? std::log(x) : std::expm1(power * std::log(x)) / power;
}

double Zipf::InverseArea(double area) const {
  const double power = 1 - exponent_;
  return std::exp(power == 0 ? area : std::log1p(power * area) / power);
}

uint64_t Zipf::Draw(Random& random) const {
  for (;;) {
    const double area = low_ + random.Fraction() * (high_ - low_);
    const double x = InverseArea(area);
    const double rank = std::clamp(std::round(x), 1.0, count_);
    if (x >= rank || area >= Area(rank + 0.5) - std::pow(rank, -exponent_)) {
      return static_cast<uint64_t>(rank) - 1;
    }
  }
}

Workload::Workload(const WorkloadOptions& options) : options_(options), random_(options.seed) {
  if (options.keys == 0 || options.multiget == 0) {
    throw std::invalid_argument("--keys and --multiget must be at least 1");
  }
  if (options.sets > 1) throw std::invalid_argument("--sets is a share, from 0 to 1");
  if (options.zipf > 0) zipf_.emplace(options.keys, options.zipf);
}

uint64_t Workload::NextKey() {
  if (options_.once) return options_.first_key + drawn_++;
  return options_.first_key + (zipf_ ? zipf_->Draw(random_) : random_.Below(options_.keys));
}

bool Workload::Issue(Conversation& conversation) {
  if (exhausted()) return false;
  if (random_.Fraction() < options_.sets) {
    const uint64_t key = options_.fresh_keys != 0 ? options_.fresh_keys++ : NextKey();
    conversation.Set(key, options_.exptime);
    return true;
  }
  batch_.clear();
  while (batch_.size() < options_.multiget && !exhausted()) batch_.push_back(NextKey());
  conversation.Get(batch_);
  return true;
}

}  // namespace ringcache::perf
