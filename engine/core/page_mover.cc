#include "engine/core/page_mover.h"

#include <algorithm>

namespace ringcache::engine {
namespace {

using slab::PageId;

// After this many busy pages from the cheapest pool, and as many from one with free chunks, any
// page will do.
constexpr uint32_t kPatience = 3;

// Other threads' sets can take the chunks that a move frees as fast as it frees them. After this
// many pages' worth it goes ahead, and evicts what it cannot relocate.
constexpr size_t kMostPagesEvicted = 4;

}  // namespace

PageMover::PageMover(const Config& config, Storage& storage, Appraiser& appraiser, Evictor& evictor)
    : storage_(storage),
      appraiser_(appraiser),
      evictor_(evictor),
      reserve_(config.evict ? static_cast<int64_t>(storage.lanes()) + 1 : 0) {}

bool PageMover::Help(Actor& actor, size_t bytes) {
  if (!lock_.TryAcquire()) return false;
  if (move_.pool == nullptr && Owed()) {
    if (failures_ < kPatience) {
      BeginCheapest(actor, Event::kEvictedForPageMove);
    } else {
      BeginNextInTurn(actor, Event::kEvictedForPageMove);
    }
  }
  const bool helped = move_.pool != nullptr;
  for (size_t done = 0; done < bytes && move_.pool != nullptr;) {
    done += storage_.classes.chunk_size(move_.pool->class_id);
    move_.optional = true;
    Step(actor);
  }
  const bool failed = move_.pool == nullptr && failures_ != 0;
  lock_.Unlock();
  return helped && !failed;
}

bool PageMover::SpareForBlocks(Actor& actor) {
  const hash::Guard guard(lock_);
  Complete(actor);
  if (storage_.arena.spare() > 0) return true;
  Pool* donor = appraiser_.ChooseDonor();
  return donor != nullptr && donor->kind == Pool::Kind::kClass && Begin(actor, {.pool = donor}) &&
         Complete(actor);
}

bool PageMover::MakeSpare(Actor& actor, int64_t keep, Event cause) {
  const hash::Guard guard(lock_);
  // Pins can hold only a part of the pages, so one turn round all of them finds one that is not
  // busy, unless unfinished writes have the rest.
  uint32_t tries = kPatience + storage_.arena.extent();
  while (storage_.arena.spare() <= keep) {
    if (move_.pool != nullptr) {
      Step(actor);
    } else if (!actor.may_evict) {
      if (!BeginWithSurplus(actor) || !Complete(actor)) return false;
    } else if (tries == 0) {
      return false;
    } else {
      const bool begun = (failures_ < kPatience && BeginCheapest(actor, cause)) ||
                         (failures_ < 2 * kPatience && BeginWithSurplus(actor)) ||
                         BeginNextInTurn(actor, cause);
      if (!begun || !Complete(actor)) --tries;
    }
  }
  return true;
}

bool PageMover::Compact(Actor& actor) {
  const hash::Guard guard(lock_);
  return move_.pool == nullptr && BeginWithSurplus(actor, true) && Complete(actor);
}

bool PageMover::EmptyPageOf(Actor& actor, Pool& pool) {
  const hash::Guard guard(lock_);
  Complete(actor);
  return Begin(actor, {.pool = &pool}) && Complete(actor);
}

bool PageMover::Vacate(Actor& actor, PageId page) {
  const hash::Guard guard(lock_);
  Complete(actor);
  Pool* pool = storage_.OwnerOf(page);
  return pool != nullptr &&
         Begin(actor,
               {.pool = pool, .page = page, .cause = Event::kEvictedForShrink, .may_grow = true}) &&
         Complete(actor);
}

bool PageMover::BeginCheapest(Actor& actor, Event cause) {
  Pool* donor = appraiser_.ChooseDonor();
  if (donor == nullptr) return false;
  if (donor->kind == Pool::Kind::kBand) donor = &storage_.block_pool();
  return Begin(actor, {.pool = donor, .cause = cause});
}

bool PageMover::BeginWithSurplus(Actor& actor, bool ample) {
  const auto has_surplus = [=](Pool* pool) {
    const hash::Guard guard(pool->lock);
    const size_t free_pages = pool->chunks.available() / pool->chunks.chunks_per_page();
    return free_pages > (ample ? 2 + (pool->chunks.pages() / 8) : 0);
  };
  const auto found = std::ranges::find_if(storage_.pools(), has_surplus);
  return found != storage_.pools().end() && Begin(actor, {.pool = *found});
}

bool PageMover::BeginNextInTurn(Actor& actor, Event cause) {
  turn_ = (turn_ + 1) % storage_.arena.extent();
  Pool* pool = storage_.OwnerOf(PageId{turn_});
  return pool != nullptr && Begin(actor, {.pool = pool, .page = PageId{turn_}, .cause = cause});
}

bool PageMover::Begin(Actor& actor, Move move) {
  Pool& pool = *move.pool;
  const hash::Guard guard(pool.lock);
  if (move.page == PageId::kNone ? pool.chunks.pages() == 0 : !pool.chunks.Owns(move.page)) {
    Appraiser::Publish(pool);
    return false;
  }
  move_ = move;
  move_.pages_before = pool.chunks.pages();
  moving_.store(true, std::memory_order_relaxed);
  if (move.page != PageId::kNone) Seal(actor, pool, move.page);
  return true;
}

void PageMover::Seal(Actor& actor, Pool& pool, PageId page) {
  move_.page = page;
  if (page != PageId::kNone) pool.chunks.Seal(page);
  if (pool.chunks.sealed() == PageId::kNone) End(actor, pool, page != PageId::kNone);
}

bool PageMover::Complete(Actor& actor) {
  while (move_.pool != nullptr) Step(actor);
  return failures_ == 0;
}

void PageMover::Step(Actor& actor) {
  if (MakeRoom(actor)) return;
  Pool& pool = *move_.pool;
  Ref ref = Ref::kNull;
  uint64_t hash = 0;
  {
    const hash::Guard guard(pool.lock);
    if (move_.page == PageId::kNone) return Seal(actor, pool, pool.chunks.SparsePage(busy_page_));
    if (pool.chunks.sealed() == PageId::kNone) return End(actor, pool, true);
    ref = pool.chunks.NextUsed(move_.page, move_.next_chunk);
    if (ref == Ref::kNull) return End(actor, pool, false);
    move_.next_chunk = storage_.arena.ChunkOf(ref) + 1;
    if (pool.kind == Pool::Kind::kBlocks) ref = storage_.blocks[ref].item;
    hash = storage_.hasher(storage_.At(ref).key());
  }
  Rescue(actor, hash, ref);
}

// False if there is room for the items of the page to be emptied, or no more can be made.
bool PageMover::MakeRoom(Actor& actor) {
  Pool& pool = *move_.pool;
  {
    const hash::Guard guard(pool.lock);
    const bool chosen = move_.page != PageId::kNone;
    if (chosen && pool.chunks.sealed() == PageId::kNone) return false;
    // Items stored together are evicted together, so a page often empties by itself.
    if (!chosen && pool.chunks.pages() < move_.pages_before) {
      End(actor, pool, true);
      return true;
    }
    const size_t needed = chosen ? pool.chunks.UsedIn(move_.page) : pool.chunks.chunks_per_page();
    if (pool.chunks.available() >= needed) return false;
    if (move_.may_grow && pool.chunks.Grow(0)) return true;
    if (++move_.evictions > kMostPagesEvicted * pool.chunks.chunks_per_page()) return false;
    if (pool.kind == Pool::Kind::kClass) return evictor_.EvictOne(actor, pool, move_.cause);
    if (move_.optional && Appraiser::Cheapest(storage_.bands()) == nullptr) {
      End(actor, pool, false);
      return true;
    }
  }
  return evictor_.EvictChained(actor, move_.cause);
}

void PageMover::Rescue(Actor& actor, uint64_t hash, Ref ref) {
  hash::Stripe& stripe = storage_.index.StripeOf(hash);
  const hash::Guard guard(stripe.lock);
  const Place place = storage_.Locate(stripe, hash, ref);
  // Not in the index: freed just now, still being written, or removed while pinned.
  if (!place.slot || storage_.At(ref).pinned()) return;

  const Item& item = storage_.At(ref);
  const slab::ClassId id = storage_.ClassOf(ref, item);
  if (item.StateAt(actor.now, storage_.epoch()) == Lookup::kFound &&
      storage_.Relocate(place, move_.page)) {
    actor.Count(Event::kRelocated, id);
    return;
  }
  Pool& queue = storage_.QueueOf(ref, item);
  const hash::Guard queue_guard(queue.lock);
  evictor_.Evict(actor, queue, place, move_.cause);
}

void PageMover::End(Actor& actor, Pool& pool, bool emptied) {
  if (pool.chunks.sealed() != PageId::kNone) pool.chunks.Unseal();
  actor.Count(emptied ? Event::kPageMoved : Event::kPageBusy, pool.class_id);
  busy_page_ = emptied ? PageId::kNone : move_.page;
  failures_ = emptied ? 0 : failures_ + 1;
  move_ = {};
  moving_.store(false, std::memory_order_relaxed);
  Appraiser::Publish(pool);
  appraiser_.ChooseDonor();
}

}  // namespace ringcache::engine
