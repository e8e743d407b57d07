// Values that prove their own integrity. A value is one or more parts, and a part is its 64-bit id
// followed by bytes that follow from the id. Immutable.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "perf/wire/dataset.h"
#include "tests/stress/linearizability.h"

namespace ringcache::stress {

class Values {
 public:
  // The client flags that go with a value that starts with this part. Half are 0, which is stored
  // in a layout of its own.
  static uint32_t Flags(uint64_t id) { return perf::Mix(id) % 2 * (perf::Mix(id) >> 32); }

  std::string Part(uint64_t id) const {
    return std::string(reinterpret_cast<const char*>(&id), sizeof id).append(Body(id));
  }

  // The number by which a history knows this value; nothing if the value is damaged.
  std::optional<uint64_t> Digest(std::string_view value, uint64_t flags) const {
    std::optional<uint64_t> digest;
    for (uint64_t id = 0; !value.empty(); value.remove_prefix(sizeof id + Body(id).size())) {
      if (value.copy(reinterpret_cast<char*>(&id), sizeof id) < sizeof id ||
          !value.substr(sizeof id).starts_with(Body(id)) || (!digest && flags != Flags(id))) {
        return std::nullopt;
      }
      digest = digest ? Appended(*digest, id) : id;
    }
    return digest;
  }

 private:
  std::string_view Body(uint64_t id) const {
    constexpr std::array<size_t, 8> kMix{0, 0, 0, 1, 1, 2, 2, 3};
    return sizes_[kMix[id % kMix.size()]].Value(id);
  }

  // Overwritten in place; moving between classes; sent from the slab while pinned; chained.
  std::array<perf::Dataset, 4> sizes_{perf::Dataset("100"), perf::Dataset("0-3000"),
                                      perf::Dataset("6000"), perf::Dataset("17000-90000")};
};

}  // namespace ringcache::stress
