#include "engine/core/crawler.h"

#include <algorithm>
#include <limits>
#include <span>

namespace ringcache::engine {
namespace {

constexpr size_t kSlice = 64;        // Items read with their pool locked.
constexpr size_t kAssistance = 256;  // Items that one set may have to look at.

Time SecondAfter(Time time) { return static_cast<Time>(Seconds(time) + 1); }

}  // namespace

Crawler::Yield Crawler::Crawl(Actor& actor, size_t items, bool only_requested) {
  const hash::Guard guard(lock_);
  return Advance(actor, items, only_requested);
}

bool Crawler::Assist(Actor& actor) {
  if (!lock_.TryAcquire()) return false;
  const Yield yield = Advance(actor, kAssistance, false);
  // Where few items are dead, sets leave them to the maintenance thread for the rest of the second.
  if (!yield.rich()) rested_until_.store(SecondAfter(actor.now), std::memory_order_relaxed);
  lock_.Unlock();
  return yield.reclaimed != 0;
}

void Crawler::NoteFlush() {
  flushed_.store(true);
  rested_until_.store(Time::kLongAgo);
}

bool Crawler::Request(const Classes& classes, uint32_t limit) {
  const hash::Guard guard(lock_);
  if (asked_.load()) return false;
  asked_.store(classes.any());
  requested_ = classes;
  request_limit_ = limit;
  return true;
}

Crawler::Yield Crawler::Advance(Actor& actor, size_t items, bool only_requested) {
  Yield yield;
  // Skipping a page costs far less than reading an item, but there can be a million.
  for (size_t steps = 0; yield.seen < items && steps < items * 16; ++steps) {
    if (!in_lap_.load() && !BeginLap(actor, only_requested)) {
      yield.finished = true;
      break;
    }
    const slab::PageId page{lap_.page};
    if (lap_.page >= storage_.arena.extent()) {
      in_lap_.store(false);
      if (lap_.requested) asked_.store(false);
      rested_until_.store(SecondAfter(lap_.began));
      if (flushed_.load()) rested_until_.store(Time::kLongAgo);
    } else if ((lap_.chunk == 0 && !Wanted(page, actor.now)) || !CrawlSlice(actor, page, yield)) {
      ++lap_.page;
      lap_.chunk = 0;
    }
  }
  return yield;
}

bool Crawler::BeginLap(Actor& actor, bool only_requested) {
  const bool due = !only_requested && (lap_.began < actor.now || flushed_.load());
  if (!due && requested_.none()) return false;
  lap_ = {.began = actor.now, .everything = due && flushed_.exchange(false)};
  lap_.requested = requested_.any();
  for (size_t id = 0; id < lap_.quota.size(); ++id) {
    // The chunks that lead to chained values are in all classes.
    if (!requested_[id] && !requested_[Number(storage_.classes.block_class())]) continue;
    lap_.quota[id] = request_limit_ == 0 ? std::numeric_limits<int64_t>::max() : request_limit_;
  }
  requested_.reset();
  in_lap_.store(true);
  actor.Count(Event::kCrawlLap);
  return true;
}

// Clears the page's due time, which the crawl then sets again from the items that stay.
bool Crawler::Wanted(slab::PageId page, Time now) {
  const bool due = lap_.everything || storage_.DueOf(page) <= now;
  if (!due && !lap_.requested) return false;
  const Pool* pool = storage_.OwnerOf(page);
  if (!due && (pool == nullptr || lap_.quota[Number(pool->class_id)] <= 0)) return false;
  storage_.ClearDue(page);
  return true;
}

bool Crawler::CrawlSlice(Actor& actor, slab::PageId page, Yield& yield) {
  Pool* pool = storage_.OwnerOf(page);
  if (pool == nullptr || pool->kind != Pool::Kind::kClass) return false;

  struct Suspect {
    uint64_t hash;
    Ref ref;
  };
  std::array<Suspect, kSlice> suspects;
  size_t count = 0;
  size_t seen = 0;
  Time due = Time::kNever;
  {
    const hash::Guard guard(pool->lock);
    if (!pool->chunks.Owns(page)) return false;
    for (; seen < kSlice; ++seen) {
      const Ref ref = pool->chunks.NextUsed(page, lap_.chunk);
      if (ref == Ref::kNull) break;
      lap_.chunk = storage_.arena.ChunkOf(ref) + 1;
      const Item& item = storage_.At(ref);
      if (item.StateAt(actor.now, storage_.epoch()) == Lookup::kFound) {
        due = std::min(due, item.expiry());
      } else {
        suspects[count] = {storage_.hasher(item.key()), ref};
        storage_.index.Prefetch(suspects[count++].hash);
      }
    }
  }
  storage_.NoteExpiry(page, due);
  for (const Suspect& suspect : std::span(suspects).first(count)) {
    if (Reclaim(actor, suspect.hash, suspect.ref)) ++yield.reclaimed;
  }
  actor.Count(Event::kCrawled, pool->class_id, static_cast<int64_t>(seen));
  lap_.quota[Number(pool->class_id)] -= static_cast<int64_t>(seen);
  yield.seen += seen;
  return seen == kSlice;
}

bool Crawler::Reclaim(Actor& actor, uint64_t hash, Ref ref) {
  hash::Stripe& stripe = storage_.index.StripeOf(hash);
  const hash::Guard guard(stripe.lock);
  const Place place = storage_.Locate(stripe, hash, ref);
  return place.slot && storage_.RemoveIfDead(actor, place, Obituary::OnCrawl()) != Lookup::kFound;
}

}  // namespace ringcache::engine
