// Empties pages and gives them back to the Arena. Thread-safe; one page is on the move at a time.
//
// A move evicts the donor's cheapest items until it has a page's worth of free chunks, seals its
// sparsest page, and relocates what is left there. So the items lost are those next in line,
// wherever they lie.
//
// A few pages are kept in reserve. A pool that deserves a page takes one of those at once, and the
// sets that follow each do a little of the work of replacing it. A set waits for a whole move only
// when it has no other way to find room.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "engine/config.h"
#include "engine/core/appraiser.h"
#include "engine/core/evictor.h"
#include "engine/core/storage.h"
#include "hash/lock.h"

namespace ringcache::engine {

class PageMover {
 public:
  PageMover(const Config& config, Storage& storage, Appraiser& appraiser, Evictor& evictor);

  int64_t reserve() const { return reserve_; }
  bool Owed() const { return storage_.arena.spare() < reserve_; }
  bool moving() const { return moving_.load(std::memory_order_relaxed); }

  // No stripe or pool may be locked for any of the following.

  // Does about `bytes` of the work of refilling the reserve, unless another thread is at it. False
  // if there was nothing it could do, or the page was busy.
  bool Help(Actor& actor, size_t bytes);

  // Works until more than `keep` pages are spare. False if no page can be emptied.
  bool MakeSpare(Actor& actor, int64_t keep, Event cause = Event::kEvictedForPageMove);

  // One attempt at the same, if the cheapest items are not chained.
  bool SpareForBlocks(Actor& actor);

  // Empties a page of a pool that is riddled with free chunks, at no loss. False if there is none.
  bool Compact(Actor& actor);

  // Empties a page of `pool`, or that particular page. False if part of it is in use.
  bool EmptyPageOf(Actor& actor, Pool& pool);
  bool Vacate(Actor& actor, slab::PageId page);

 private:
  struct Move {
    Pool* pool = nullptr;
    slab::PageId page = slab::PageId::kNone;  // Until it is chosen.
    uint32_t next_chunk = 0;
    size_t pages_before = 0;
    size_t evictions = 0;
    Event cause = Event::kEvictedForPageMove;
    bool optional = false;  // Give up rather than evict a large value that was just stored.
    bool may_grow = false;  // Relocate to a spare page rather than evict.
  };

  bool BeginCheapest(Actor& actor, Event cause) REQUIRES(lock_);
  bool BeginWithSurplus(Actor& actor, bool ample = false) REQUIRES(lock_);
  bool BeginNextInTurn(Actor& actor, Event cause) REQUIRES(lock_);
  // With no page named, one is chosen.
  bool Begin(Actor& actor, Move move) REQUIRES(lock_);
  bool Complete(Actor& actor) REQUIRES(lock_);
  // Evicts or relocates one item, or ends the move.
  void Step(Actor& actor) REQUIRES(lock_);
  bool MakeRoom(Actor& actor) REQUIRES(lock_);
  void Rescue(Actor& actor, uint64_t hash, Ref ref) REQUIRES(lock_);
  void Seal(Actor& actor, Pool& pool, slab::PageId page) REQUIRES(lock_, pool.lock);
  void End(Actor& actor, Pool& pool, bool emptied) REQUIRES(lock_, pool.lock);

  Storage& storage_;
  Appraiser& appraiser_;
  Evictor& evictor_;
  const int64_t reserve_;

  alignas(64) hash::Lock lock_;
  Move move_ GUARDED_BY(lock_);
  slab::PageId busy_page_ GUARDED_BY(lock_) = slab::PageId::kNone;  // The last one given up on.
  uint32_t failures_ GUARDED_BY(lock_) = 0;                         // Moves given up in a row.
  uint32_t turn_ GUARDED_BY(lock_) = 0;
  std::atomic<bool> moving_{false};
};

}  // namespace ringcache::engine
