// The chunk sizes. Immutable, and so thread-safe.
//
// Sizes grow by a factor from the smallest chunk to kBlockSize, and each is then stretched as far
// as leaves the same number in a page. After these comes one more class, for blocks.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "slab/geometry.h"
#include "slab/ids.h"

namespace ringcache::slab {

class SizeClasses {
 public:
  // A `factor` too small to reach kBlockSize with the ids there are is raised until it does.
  SizeClasses(const Geometry& geometry, double factor);

  // The first class that holds `bytes`, which is at most kBlockSize. Never the block class.
  ClassId For(size_t bytes) const {
    return by_size_[(bytes + kChunkAlignment - 1) / kChunkAlignment];
  }

  uint32_t chunk_size(ClassId id) const { return sizes_[Number(id)]; }
  ClassId block_class() const { return static_cast<ClassId>(sizes_.size() - 1); }
  double factor() const { return factor_; }

 private:
  double factor_;
  std::vector<uint32_t> sizes_;
  std::array<ClassId, (kBlockSize / kChunkAlignment) + 1> by_size_{};
};

}  // namespace ringcache::slab
