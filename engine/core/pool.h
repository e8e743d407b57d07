// The unit of locking for allocation and eviction. There are three kinds:
//
//   - A class pool has the chunks of one size class, and queues the plain items in them. With many
//     threads each class has several, called lanes, and a thread allocates from its own.
//   - The block pool has the blocks of chained values, and queues nothing.
//   - A band queues the chained items of a range of sizes, and has no chunks.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <limits>

#include "engine/core/item.h"
#include "engine/core/queue.h"
#include "hash/lock.h"
#include "slab/chunk_pool.h"

namespace ringcache::engine {

inline constexpr size_t kBands = 9;  // 1 block, 2 to 3, 4 to 7, and so on to 256 or more.

// Hits are counted by group: a size class in all its lanes, or a band.
inline constexpr size_t kGroups = slab::kClassIdLimit + kBands;

inline constexpr float kPriceless = std::numeric_limits<float>::infinity();

// One of S3-FIFO's two queues, with what the Appraiser needs from it and has concluded about it.
struct Line {
  // The hits per byte and tick that keeping its oldest item is expected to earn. From pop number
  // `sheltered` on, the items are not to be had at any price.
  float Density(uint64_t sheltered) const {
    if (queue.size() == 0 || queue.pops() >= sheltered) return kPriceless;
    return worth / static_cast<float>(queue.size());
  }

  Queue queue;

  // Since the last review.
  uint32_t evictions = 0;
  uint32_t returns = 0;      // Evicted keys that were stored again.
  float prompt_returns = 0;  // The same, each weighted by how soon.

  // As of the last review.
  float age = 1;              // Of the oldest item, in ticks.
  float worth = kPriceless;   // Density times length: each item taken makes the next dearer.
  uint64_t first_recent = 0;  // The pop that will take the first recent item.
  uint64_t first_new = 0;     // And the first new one.
};

struct alignas(64) Pool {
  enum class Kind : uint8_t { kClass, kBlocks, kBand };

  Pool(slab::Arena& arena, slab::Owner owner, Kind pool_kind, slab::ClassId id, size_t hit_group,
       uint32_t chunk_size)
      : kind(pool_kind), class_id(id), group(hit_group), chunks(arena, owner, chunk_size) {}

  Line& LineOf(const Item& item) REQUIRES(lock) { return item.in_main() ? main : small; }
  uint64_t items() const REQUIRES(lock) { return small.queue.size() + main.queue.size(); }

  const Kind kind;
  const slab::ClassId class_id;
  const size_t group;

  hash::Lock lock;
  slab::ChunkPool chunks GUARDED_BY(lock);
  Line small GUARDED_BY(lock);
  Line main GUARDED_BY(lock);
  uint64_t bytes GUARDED_BY(lock) = 0;  // The chunks and blocks of the queued items.
  uint32_t evicted_idle_seconds GUARDED_BY(lock) = 0;

  // What taking memory from this pool would cost, in hits per byte and tick; 0 if it has pages'
  // worth of free chunks. Published by the Appraiser, for choosing among pools without their locks.
  std::atomic<float> price{kPriceless};
};

}  // namespace ringcache::engine
