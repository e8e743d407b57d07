// The items that a load works on. A key's name, size and value all follow from its number, so any
// reply can be checked with no record of what was stored, by this process or by another. Immutable.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "perf/wire/random.h"

namespace ringcache::perf {

inline constexpr std::string_view kSizesHelp =
    "value bytes: N, LOW-HIGH (uniform) or ~MEDIAN (log-normal, sigma 0.8, at most 500 kB)";

class KeyName {
 public:
  KeyName() = default;
  explicit KeyName(uint64_t key) {  // Keeps the low 48 bits.
    for (size_t i = text_.size(); i-- > 4; key >>= 4) text_[i] = "0123456789abcdef"[key & 15];
  }

  std::string_view view() const { return {text_.data(), text_.size()}; }

 private:
  std::array<char, 16> text_{'k', 'e', 'y', ':'};
};

class Dataset {
 public:
  // Throws std::invalid_argument unless `sizes` is as kSizesHelp says.
  explicit Dataset(std::string_view sizes);

  // Values are windows on one run of random bytes that stays in the CPU's cache. Two keys of equal
  // size share a window once in 65,536, which is how often a swapped value would pass.
  std::string_view Value(uint64_t key) const {
    const uint64_t hash = Mix(key);
    return {&noise_[hash % kWindows], sizes_[(hash >> 32) % kQuantiles]};
  }

 private:
  static constexpr size_t kWindows = 1 << 16;
  static constexpr size_t kQuantiles = 1 << 10;

  std::vector<uint32_t> sizes_;  // Ascending.
  std::string noise_;
};

}  // namespace ringcache::perf
