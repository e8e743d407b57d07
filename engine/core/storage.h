// The arena, the index and the pools, with the steps that keep an item's place in all three in
// agreement. It makes no decisions. Thread-safe, given the locks that each method names.
//
// Locks are taken in this order:
//
//   Draft's turn > Flusher, Resizer > IndexSizer > PageMover, Crawler, Appraiser
//     > stripe > band > class pool or block pool > Arena, Census
//
// Eviction finds its victim with a pool locked, so it only ever tries the victim's stripe. Nobody
// waits for a second stripe, apart from the Index when it takes them all.
#pragma once

#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "engine/config.h"
#include "engine/core/actor.h"
#include "engine/core/blocks.h"
#include "engine/core/item.h"
#include "engine/core/pool.h"
#include "engine/core/size_histogram.h"
#include "hash/hasher.h"
#include "hash/index.h"
#include "slab/arena.h"
#include "slab/size_classes.h"

namespace ringcache::engine {

// An item's entry in the index, with its stripe locked.
struct Place {
  Ref ref() const { return Ref{slot.value()}; }

  hash::Stripe& stripe;
  uint64_t hash;
  hash::Slot slot;
};

// The events for an item found dead, by who found it.
struct Obituary {
  static constexpr Obituary OnAccess() {
    return {Event::kExpiredOnAccess, Event::kFlushedOnAccess};
  }
  static constexpr Obituary OnCrawl() { return {Event::kExpiredOnCrawl, Event::kFlushedOnCrawl}; }
  static constexpr Obituary OnEviction() {
    return {Event::kExpiredOnEviction, Event::kFlushedOnEviction};
  }

  void Count(Actor& actor, slab::ClassId id, const Item& item, Lookup state) const {
    actor.Count(state == Lookup::kExpired ? expired : flushed, id);
    if (state == Lookup::kExpired && !item.fetched()) actor.Count(Event::kExpiredUnfetched, id);
  }

  Event expired;
  Event flushed;
};

class Storage {
 public:
  // The pages of the index. Class ids start from 1, so this is no pool's number.
  static constexpr slab::Owner kIndexOwner{UINT16_MAX};

  // About what an item costs in a full index.
  static constexpr size_t kIndexBytesPerItem = 9;

  explicit Storage(const Config& config);

  // How many pages `bytes` pays for, with their share of the tables beside the arena.
  uint32_t PagesIn(uint64_t bytes) const;

  Item& At(Ref ref) const { return ItemAt(arena, ref); }
  Epoch epoch() const { return epoch_.load(std::memory_order_acquire); }
  void set_epoch(Epoch epoch) { epoch_.store(epoch); }

  size_t lanes() const { return lanes_; }
  std::span<Pool* const> pools() const { return pools_; }  // Of all kinds.
  std::span<Pool* const> bands() const { return pools().last(kBands); }
  Pool& block_pool() const { return ClassPool(classes.block_class(), 0); }
  Pool& ClassPool(slab::ClassId id, size_t lane) const {
    return *by_owner_[(lane * slab::kClassIdLimit) + Number(id)];
  }
  Pool& Band(size_t block_count) const {
    return *bands()[std::min<size_t>(std::bit_width(block_count), kBands) - 1];
  }
  // Null for a free page or one of the index. Check again with the pool locked.
  Pool* OwnerOf(slab::PageId page) const;
  Pool& HomeOf(Ref ref) const {
    return *by_owner_[static_cast<size_t>(arena.OwnerOf(arena.PageOf(ref)))];
  }

  // The rest need the item's stripe lock, unless they say otherwise.
  Pool& QueueOf(Ref ref, const Item& item) const {
    return item.chained() ? Band(item.shape().blocks) : HomeOf(ref);
  }
  // Reads nothing of the pool, whose cache line other cores are writing.
  slab::ClassId ClassOf(Ref ref, const Item& item) const {
    if (item.chained()) return classes.block_class();
    const auto owner = static_cast<size_t>(arena.OwnerOf(arena.PageOf(ref)));
    return static_cast<slab::ClassId>(owner % slab::kClassIdLimit);
  }
  size_t Footprint(Ref ref, const Item& item) const {
    return arena.ChunkSize(arena.PageOf(ref)) + (item.shape().blocks * slab::kBlockSize);
  }
  ItemInfo Describe(Ref ref, const Item& item, Time now) const;

  // An empty slot if `ref` is not, or is no longer, a linked item with this hash.
  Place Locate(hash::Stripe& stripe, uint64_t hash, Ref ref) const {
    return {stripe, hash,
            index.Find(stripe, hash, [=](uint32_t value) { return value == Number(ref); })};
  }

  // Adds the item to the gauges, or takes it out with a `sign` of -1.
  void Account(Actor& actor, Ref ref, const Item& item, int sign);

  // Takes the item out of the index, its queue and the gauges, and frees it unless it is pinned.
  void Remove(Actor& actor, const Place& place);
  void RemoveFrom(Pool& queue, Actor& actor, const Place& place, std::optional<hash::Ghost> ghost)
      REQUIRES(queue.lock);
  // The same, for an item whose entry in the index now leads to its successor.
  void Retire(Actor& actor, Ref ref);
  // Returns the state that the item was in.
  Lookup RemoveIfDead(Actor& actor, const Place& place, Obituary obituary);

  // One step of a walk over the index, which locks the stripe itself: removes the dead items of one
  // chain, calls `visit` with the Place of each live one, and returns the next position.
  template <typename Visitor>
  uint64_t Walk(Actor& actor, uint64_t position, Visitor visit);

  // Need no lock, given that nobody else can reach the memory.
  void FreeChunk(Ref ref);
  void FreeBlocks(Ref first);

  // Moves what an unpinned item has in `page` to free chunks elsewhere. False if there are too few.
  bool Relocate(const Place& place, slab::PageId page);

  // Each page has a time before which none of its items expires, so that the Crawler can skip it.
  // These need no lock. In a race a page may be crawled late; its items are not served meanwhile.
  void NoteExpiry(slab::PageId page, Time expiry);
  Time DueOf(slab::PageId page) const {
    return static_cast<Time>(~inverted_due_[Number(page)].load(std::memory_order_relaxed));
  }
  void ClearDue(slab::PageId page) { inverted_due_[Number(page)].store(0); }

  slab::Arena arena;
  const slab::SizeClasses classes;
  const hash::Hasher hasher;
  hash::Index index;
  const BlockTable blocks;
  SizeHistogram sizes;
  Census census;

 private:
  void* FirstIndexPage(uint64_t memory_limit);
  void Rehash(std::span<uint64_t> refs) const;
  void AddPool(Pool::Kind kind, slab::ClassId id, size_t lane, size_t group);
  void Discard(Pool& queue, Actor& actor, Ref ref) REQUIRES(queue.lock);
  bool RelocateChunk(const Place& place);
  bool RelocateBlocks(Ref ref, slab::PageId page);

  const size_t lanes_;
  std::vector<std::unique_ptr<Pool>> by_owner_;  // By lane, then class id. Then the bands.
  std::vector<Pool*> pools_;
  slab::LazyArray<std::atomic<uint32_t>> inverted_due_;  // Inverted, so that zero is kNever.
  std::atomic<Epoch> epoch_{};
};

inline ItemInfo Storage::Describe(Ref ref, const Item& item, Time now) const {
  const Item::Fields fields = item.fields();
  return {.cas = fields.cas,
          .size = item.size(),
          .flags = fields.flags,
          .expiry = fields.expiry,
          .idle_seconds = item.IdleSeconds(now),
          .class_id = ClassOf(ref, item),
          .fetched = item.fetched(),
          .stale = fields.stale,
          .leased = fields.leased,
          .binary_key = fields.binary_key};
}

inline void Storage::NoteExpiry(slab::PageId page, Time expiry) {
  std::atomic<uint32_t>& due = inverted_due_[Number(page)];
  uint32_t seen = due.load(std::memory_order_relaxed);
  while (seen < ~Seconds(expiry) &&
         !due.compare_exchange_weak(seen, ~Seconds(expiry), std::memory_order_relaxed)) {
  }
}

template <typename Visitor>
uint64_t Storage::Walk(Actor& actor, uint64_t position, Visitor visit) {
  hash::Stripe& stripe = index.StripeAt(position);
  const hash::Guard guard(stripe.lock);
  actor.scratch.clear();
  position = index.Collect(stripe, position, actor.scratch);
  for (const uint32_t value : actor.scratch) hash::PrefetchForReading(&At(Ref{value}) + 1);
  for (const uint32_t value : actor.scratch) {
    const Place place = Locate(stripe, hasher(At(Ref{value}).key()), Ref{value});
    if (RemoveIfDead(actor, place, Obituary::OnCrawl()) == Lookup::kFound) visit(place);
  }
  return position;
}

}  // namespace ringcache::engine
