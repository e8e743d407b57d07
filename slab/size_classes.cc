#include "slab/size_classes.h"

#include <algorithm>
#include <cmath>

namespace ringcache::slab {
namespace {

constexpr double kFactorStep = 0.001;

size_t AlignDown(size_t size) { return size / kChunkAlignment * kChunkAlignment; }

// By ClassId, from kNone to the block class.
std::vector<uint32_t> SizesFor(const Geometry& geometry, double factor) {
  std::vector<uint32_t> sizes = {0};
  double ideal = geometry.smallest_chunk;
  while (sizes.back() < kBlockSize) {
    const auto rounded = static_cast<size_t>(std::min<double>(std::ceil(ideal), kBlockSize));
    const size_t per_page = geometry.page_size() / AlignDown(rounded + kChunkAlignment - 1);
    const size_t stretched = AlignDown(geometry.page_size() / per_page);
    if (stretched > sizes.back()) sizes.push_back(static_cast<uint32_t>(stretched));
    ideal *= factor;
  }
  sizes.push_back(kBlockSize);
  return sizes;
}

}  // namespace

SizeClasses::SizeClasses(const Geometry& geometry, double factor)
    : factor_(std::max(factor, 1.02)), sizes_(SizesFor(geometry, factor_)) {
  while (sizes_.size() > kClassIdLimit) {
    factor_ += kFactorStep;
    sizes_ = SizesFor(geometry, factor_);
  }
  size_t id = 1;
  for (size_t i = 0; i < by_size_.size(); ++i) {
    if (i * kChunkAlignment > sizes_[id]) ++id;
    by_size_[i] = static_cast<ClassId>(id);
  }
}

}  // namespace ringcache::slab
