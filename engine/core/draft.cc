#include "engine/core/draft.h"

#include <chrono>
#include <new>
#include <thread>

namespace ringcache::engine {
namespace {

// Crawls that a set does, at most, before it evicts a live item.
constexpr int kMostAssists = 4;

constexpr int kMostAttempts = 5;

}  // namespace

Ref Draft::TryChunk(Pool& pool) {
  return Allocate(pool, !core_.crawler.NeedsAssistance(actor_.now));
}

Ref Draft::Allocate(Pool& pool, bool evict) {
  Ref ref = pool.chunks.Allocate();
  while (ref == Ref::kNull) {
    if (!pool.chunks.Grow(core_.mover.reserve())) {
      if (!evict) return Ref::kNull;
      const bool grew = core_.appraiser.Deserves(pool) && pool.chunks.Grow(0);
      if (!grew && !core_.evictor.EvictOne(actor_, pool, Event::kEvictedForSpace) &&
          !pool.chunks.Grow(0)) {
        return Ref::kNull;
      }
    }
    ref = pool.chunks.Allocate();
  }
  new (core_.storage.arena.Address(ref)) Item(key_.text);
  return ref;
}

bool Draft::Prepare() {
  prepared_ = true;
  if (met_ != wanted_) Release();
  met_ = wanted_;
  // Prepared memory cannot be evicted, so writes that need much of it take turns. Otherwise they
  // could each get a part and none the whole.
  const slab::Arena& arena = core_.storage.arena;
  const size_t all_blocks = arena.limit() * arena.geometry().blocks_per_page();
  if (met_.blocks > all_blocks / 8 / core_.config.workers) TakeTurn();

  for (int attempt = 1;; ++attempt) {
    if (core_.index_sizer.MakeRoom(actor_, key_.hash) &&
        (memory_.chunk != Ref::kNull || (PrepareChunk() && PrepareBlocks()))) {
      return true;
    }
    Release();
    if (!actor_.may_evict || attempt == kMostAttempts) return false;
    // In a small cache, other threads' unfinished writes can have a chunk in every page.
    TakeTurn();
    std::this_thread::sleep_for(std::chrono::milliseconds(attempt));
  }
}

void Draft::TakeTurn() NO_THREAD_SAFETY_ANALYSIS {
  if (!std::exchange(has_turn_, true)) core_.turn.Acquire();
}

bool Draft::PrepareChunk() {
  const auto try_lane = [&](size_t lane, bool evict) {
    Pool& pool = core_.storage.ClassPool(met_.class_id, lane);
    const hash::Guard guard(pool.lock);
    memory_.chunk = Allocate(pool, evict);
    return memory_.chunk != Ref::kNull;
  };
  for (int assists = 0; assists < kMostAssists && core_.crawler.NeedsAssistance(actor_.now);
       ++assists) {
    if (try_lane(actor_.lane, false)) return true;
    core_.crawler.Assist(actor_);
  }
  do {
    if (try_lane(actor_.lane, true)) return true;
  } while (core_.mover.MakeSpare(actor_, 0));

  for (size_t lane = 0; lane < core_.storage.lanes(); ++lane) {
    if (try_lane(lane, true)) return true;
  }
  return false;
}

bool Draft::PrepareBlocks() {
  Storage& storage = core_.storage;
  Pool& pool = storage.block_pool();
  Ref* link = &memory_.first_block;
  int64_t keep = core_.mover.reserve();
  size_t assists = kMostAssists + (met_.blocks / 4);
  bool exhausted = false;
  for (size_t missing = met_.blocks; missing != 0;) {
    {
      const hash::Guard guard(pool.lock);
      if (std::exchange(exhausted, false) && pool.chunks.available() == 0) return false;
      for (; missing != 0 && (pool.chunks.available() != 0 || pool.chunks.Grow(keep)); --missing) {
        *link = pool.chunks.Allocate();
        storage.blocks[*link] = {.next = Ref::kNull, .item = memory_.chunk};
        link = &storage.blocks[*link].next;
      }
      Appraiser::Publish(pool);
    }
    if (missing == 0) break;

    if (assists != 0 && core_.crawler.NeedsAssistance(actor_.now) && core_.crawler.Assist(actor_)) {
      --assists;
    } else if (BlocksDeservePage() && core_.mover.SpareForBlocks(actor_)) {
      keep = 0;
    } else if (core_.evictor.EvictChained(actor_, Event::kEvictedForSpace)) {
      keep = core_.mover.reserve();
    } else {
      exhausted = !core_.mover.MakeSpare(actor_, 0);
      keep = 0;
    }
  }
  return true;
}

bool Draft::BlocksDeservePage() const {
  Pool* band = Appraiser::Cheapest(core_.storage.bands());
  if (band == nullptr) return core_.tuning.automove.load() != 0;
  const hash::Guard guard(band->lock);
  return core_.appraiser.Deserves(*band);
}

void Draft::Release() {
  const Memory unused = std::exchange(memory_, {});
  if (unused.first_block != Ref::kNull) core_.storage.FreeBlocks(unused.first_block);
  if (unused.chunk != Ref::kNull) core_.storage.FreeChunk(unused.chunk);
}

void Draft::Finish() NO_THREAD_SAFETY_ANALYSIS {
  Release();
  if (has_turn_) core_.turn.Unlock();
}

}  // namespace ringcache::engine
