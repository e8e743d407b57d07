#include "engine/core/evictor.h"

namespace ringcache::engine {
namespace {

// When every item has been used, finding one that has not could take a walk over all of them.
constexpr int kMostSpared = 256;
constexpr int kMostLocked = 8;

}  // namespace

bool Evictor::EvictOne(Actor& actor, Pool& pool, Event cause) {
  int spared = 0;
  for (int locked = 0; locked < kMostLocked && pool.items() != 0;) {
    Line* line = DeadEnd(actor, pool);
    if (line == nullptr) {
      if (!actor.may_evict) return false;
      line = &Appraiser::VictimLine(pool);
      if (spared < kMostSpared && Spare(actor, pool, *line)) {
        ++spared;
        continue;
      }
    }
    const Ref victim = line->queue.oldest();
    if (TryEvict(actor, pool, victim, cause)) {
      PrefetchVictim(*line);
      return true;
    }
    ++locked;
    actor.Count(Event::kVictimLocked, pool.class_id);
    line->queue.Remove(storage_.arena, victim);
    line->queue.Push(storage_.arena, victim);
  }
  return false;
}

bool Evictor::EvictChained(Actor& actor, Event cause) {
  const auto evict_from = [&](Pool& band) {
    const hash::Guard guard(band.lock);
    const bool evicted = EvictOne(actor, band, cause);
    Appraiser::Publish(band);
    return evicted;
  };
  Pool* cheapest = Appraiser::Cheapest(storage_.bands());
  if (cheapest != nullptr && evict_from(*cheapest)) return true;
  // Only new items are left.
  return std::any_of(storage_.bands().rbegin(), storage_.bands().rend(),
                     [&](Pool* band) { return evict_from(*band); });
}

Line* Evictor::DeadEnd(const Actor& actor, Pool& pool) const {
  for (Line* line : {&pool.small, &pool.main}) {
    const Ref oldest = line->queue.oldest();
    if (oldest != Ref::kNull &&
        storage_.At(oldest).StateAt(actor.now, storage_.epoch()) != Lookup::kFound) {
      return line;
    }
  }
  return nullptr;
}

bool Evictor::Spare(Actor& actor, Pool& pool, Line& line) const {
  const Ref ref = line.queue.oldest();
  Item& item = storage_.At(ref);
  if (item.uses() == 0) return false;
  line.queue.Remove(storage_.arena, ref);
  if (item.in_main()) {
    item.MarkReinserted();
    actor.Count(Event::kReinserted, pool.class_id);
  } else {
    item.MarkPromoted();
    actor.Count(Event::kPromoted, pool.class_id);
  }
  pool.main.queue.Push(storage_.arena, ref);
  PrefetchVictim(line);
  return true;
}

bool Evictor::TryEvict(Actor& actor, Pool& pool, Ref ref, Event cause) {
  const uint64_t hash = storage_.hasher(storage_.At(ref).key());
  hash::Stripe& stripe = storage_.index.StripeOf(hash);
  if (!stripe.lock.TryAcquire()) return false;
  // Items enter and leave a queue with their stripe locked, so this one is in the index.
  const bool evicted = Evict(actor, pool, storage_.Locate(stripe, hash, ref), cause);
  stripe.lock.Unlock();
  return evicted;
}

bool Evictor::Evict(Actor& actor, Pool& pool, const Place& place, Event cause) {
  const Item& item = storage_.At(place.ref());
  if (const Lookup state = item.StateAt(actor.now, storage_.epoch()); state != Lookup::kFound) {
    Obituary::OnEviction().Count(actor, pool.class_id, item, state);
    storage_.RemoveFrom(pool, actor, place, std::nullopt);
    return true;
  }
  if (!actor.may_evict) return false;

  actor.Count(cause, pool.class_id);
  if (!item.fetched()) actor.Count(Event::kEvictedUnfetched, pool.class_id);
  if (item.expiry() != Time::kNever) actor.Count(Event::kEvictedWithExpiry, pool.class_id);
  pool.evicted_idle_seconds = item.IdleSeconds(actor.now);
  ++pool.LineOf(item).evictions;
  if (EvictionObserver* observer = observer_.load(std::memory_order_acquire)) [[unlikely]] {
    observer->OnEviction(item.key(), storage_.Describe(place.ref(), item, actor.now), actor.moment);
  }
  storage_.RemoveFrom(pool, actor, place,
                      hash::Ghost{.time = appraiser_.now(), .mark = item.in_main()});
  return true;
}

// The next eviction will need the oldest item's bucket, and will write to the item after it. The
// oldest itself was fetched the same way one eviction ago.
void Evictor::PrefetchVictim(const Line& line) const {
  if (line.queue.oldest() == Ref::kNull) return;
  const Item& oldest = storage_.At(line.queue.oldest());
  if (oldest.newer != Ref::kNull) {
    const char* next = storage_.arena.Address(oldest.newer);
    hash::PrefetchForReading(next);
    hash::PrefetchForReading(next + 63);
  }
  if (oldest.uses() == 0) storage_.index.Prefetch(storage_.hasher(oldest.key()));
}

}  // namespace ringcache::engine
