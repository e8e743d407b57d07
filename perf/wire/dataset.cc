#include "perf/wire/dataset.h"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <cstring>
#include <numbers>
#include <stdexcept>

namespace ringcache::perf {
namespace {

constexpr uint32_t kLargestValue = 1 << 30;
constexpr double kSigma = 0.8;
constexpr double kLargestLogNormal = 500'000;

uint32_t ParseSize(std::string_view text) {
  uint32_t size = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), size);
  if (error != std::errc() || end != text.end() || size > kLargestValue) {
    throw std::invalid_argument("'" + std::string(text) + "' is not a size from 0 to 1 GiB");
  }
  return size;
}

double NormalQuantile(double share) {
  double low = -8;
  double high = 8;
  while (high - low > 1e-6) {
    const double middle = (low + high) / 2;
    (std::erfc(-middle / std::numbers::sqrt2) / 2 < share ? low : high) = middle;
  }
  return low;
}

// The size that `share` of the values stay under.
double SizeQuantile(std::string_view sizes, double share) {
  if (sizes.starts_with('~')) {
    const double size = ParseSize(sizes.substr(1)) * std::exp(kSigma * NormalQuantile(share));
    return std::min(size, kLargestLogNormal);
  }
  const size_t dash = sizes.find('-');
  if (dash == std::string_view::npos) return ParseSize(sizes);
  const uint32_t low = ParseSize(sizes.substr(0, dash));
  const uint32_t high = ParseSize(sizes.substr(dash + 1));
  if (low > high) throw std::invalid_argument("a range of sizes must run from low to high");
  return low + share * (high - low + 1);
}

}  // namespace

Dataset::Dataset(std::string_view sizes) {
  for (size_t i = 0; i < kQuantiles; ++i) {
    sizes_.push_back(static_cast<uint32_t>(SizeQuantile(sizes, (i + 0.5) / kQuantiles)));
  }
  noise_.resize(kWindows + sizes_.back() + sizeof(uint64_t));
  for (size_t at = 0; at + sizeof(uint64_t) <= noise_.size(); at += sizeof(uint64_t)) {
    const uint64_t word = Mix(at);
    std::memcpy(&noise_[at], &word, sizeof word);
  }
}

}  // namespace ringcache::perf
