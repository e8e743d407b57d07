#include "engine/core/appraiser.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace ringcache::engine {
namespace {

constexpr uint64_t kTicksPerReview = 8;
constexpr uint64_t kTicksPerWindow = 128;
constexpr float kHalfLifeTicks = 2048;
constexpr float kPriorWeight = 30;
constexpr float kFirstChance = 0.1F;
constexpr uint64_t kSmallFloor = 50;
constexpr float kIndexBytesPerItem = 10;
constexpr uint64_t kFewHits = 8;

}  // namespace

// What a review knows before it looks at any one pool.
struct Appraiser::Outlook {
  uint64_t time = 0;
  float decay = 1;
  std::array<float, 2> usual_chance{};   // Of all small queues, and of all main ones.
  std::array<float, kGroups> ceiling{};  // No item's density is above its group's average.
  bool by_age_alone = false;
};

Appraiser::Appraiser(Storage& storage, const Tuning& tuning)
    : storage_(storage), tuning_(tuning), records_(storage.pools().size()) {}

bool Appraiser::Advance(Actor& actor) {
  const slab::Arena& arena = storage_.arena;
  const uint64_t tick = (uint64_t{arena.limit()} << arena.geometry().page_bits) / kTicksPerTurnover;
  if (actor.untimed_bytes < tick) return false;
  const uint64_t passed = actor.untimed_bytes / tick;
  actor.untimed_bytes %= tick;
  const uint64_t before = ticks_.fetch_add(passed, std::memory_order_relaxed);
  if ((before % kTicksPerReview) + passed >= kTicksPerReview && lock_.TryAcquire()) {
    Review();
    lock_.Unlock();
  }
  return true;
}

void Appraiser::NoteReturn(Pool& pool, hash::Ghost ghost) const {
  Line& line = ghost.mark ? pool.main : pool.small;
  ++line.returns;
  const float w = line.age / (line.age + static_cast<float>(ghost.AgeAt(now())));
  line.prompt_returns += w;
}

Line& Appraiser::VictimLine(Pool& pool) {
  const uint64_t small = pool.small.queue.size();
  if (pool.main.queue.size() == 0) return pool.small;
  if (small <= pool.items() / kSmallFloor) return pool.main;
  return pool.small.DensityWithout(0) <= pool.main.DensityWithout(0) ? pool.small : pool.main;
}

float Appraiser::PriceOf(Pool& pool) { return VictimLine(pool).DensityWithout(0); }

bool Appraiser::Deserves(float price) const {
  const uint32_t level = tuning_.automove.load(std::memory_order_relaxed);
  if (level == 0) return false;
  const double ratio = level == 1 ? tuning_.automove_ratio.load(std::memory_order_relaxed) : 1;
  return lowest_price_.load(std::memory_order_relaxed) < ratio * price;
}

void Appraiser::Publish(Pool& pool) {
  const uint64_t per_page = pool.chunks.chunks_per_page();
  float price = kPriceless;
  if (pool.chunks.available() >= per_page + (per_page / 2)) {
    price = 0;
  } else if (pool.kind == Pool::Kind::kBand) {
    price = PriceOf(pool);
  } else if (pool.items() > per_page) {
    // A class gives a whole page or nothing, and the items that would go last are worth more than
    // the first. Without this, classes of a few pages would trade them back and forth.
    const auto items = static_cast<float>(pool.items());
    price = PriceOf(pool) * items / (items - static_cast<float>(per_page));
  }
  if (pool.price.load(std::memory_order_relaxed) != price) {
    pool.price.store(price, std::memory_order_relaxed);
  }
}

Pool* Appraiser::Cheapest(std::span<Pool* const> pools) {
  Pool* cheapest = nullptr;
  float lowest = kPriceless;
  for (Pool* pool : pools) {
    const float price = pool->price.load(std::memory_order_relaxed);
    if (price < lowest) {
      lowest = price;
      cheapest = pool;
    }
  }
  return cheapest;
}

Pool* Appraiser::ChooseDonor() {
  Pool* donor = Cheapest(storage_.pools());
  lowest_price_.store(donor == nullptr ? kPriceless : donor->price.load(std::memory_order_relaxed),
                      std::memory_order_relaxed);
  return donor;
}

void Appraiser::Review() {
  const Outlook outlook = Survey(ticks_.load(std::memory_order_relaxed));
  group_bytes_ = {};
  for (Odds& odds : overall_) odds = {};
  for (size_t i = 0; i < records_.size(); ++i) {
    Pool& pool = *storage_.pools()[i];
    const hash::Guard guard(pool.lock);
    Appraise(pool, records_[i], outlook);
    Publish(pool);
  }
  ChooseDonor();
}

Appraiser::Outlook Appraiser::Survey(uint64_t time) {
  Outlook outlook;
  outlook.time = time;
  outlook.decay = std::exp2(-static_cast<float>(time - usage_.time) / kHalfLifeTicks);
  for (size_t i = 0; i < overall_.size(); ++i) {
    outlook.usual_chance[i] = (overall_[i].returns + (kFirstChance * kPriorWeight)) /
                              (overall_[i].evictions + kPriorWeight);
  }

  usage_.time = time;
  usage_.hits = {};
  storage_.census.ForEach([hits = std::span(usage_.hits)](const Actor& actor) {
    for (size_t group = 0; group < kGroups; ++group) hits[group] += actor.hits[group].value();
  });
  if (time - window_starts_[1].time >= kTicksPerWindow) {
    window_starts_[0] = std::exchange(window_starts_[1], usage_);
  }

  // The ceiling is what exposes a class that the load has left behind: it evicts nothing, so it has
  // no ghosts to learn from.
  const Usage& start = window_starts_[0];
  uint64_t all_hits = 0;
  for (size_t group = 0; group < kGroups; ++group) {
    const uint64_t hits = usage_.hits[group] - start.hits[group];
    const uint64_t returns = usage_.returns[group] - start.returns[group];
    all_hits += hits;
    outlook.ceiling[group] = static_cast<float>(hits + returns + kFewHits) /
                             static_cast<float>(((time - start.time) * group_bytes_[group]) + 1);
  }
  // With nothing read, nothing can be learnt, and the newest items stay.
  outlook.by_age_alone = all_hits < kFewHits;
  return outlook;
}

void Appraiser::Appraise(Pool& pool, std::span<Record, 2> records, const Outlook& outlook) {
  group_bytes_[pool.group] += pool.bytes;
  const float size =
      (static_cast<float>(pool.bytes) / static_cast<float>(std::max<uint64_t>(pool.items(), 1))) +
      kIndexBytesPerItem;

  const std::array<Line*, 2> lines = {&pool.small, &pool.main};
  std::array<float, 2> densities{};
  for (size_t i = 0; i < lines.size(); ++i) {
    Line& line = *lines[i];
    const Queue& queue = line.queue;
    Odds& odds = records[i].odds;
    odds.evictions = (odds.evictions * outlook.decay) + std::exchange(line.evictions, 0);
    odds.returns = (odds.returns * outlook.decay) + std::exchange(line.prompt_returns, 0);
    usage_.returns[pool.group] += std::exchange(line.returns, 0);
    overall_[i].evictions += odds.evictions;
    overall_[i].returns += odds.returns;

    line.age = 1 + static_cast<float>(records[i].age.Update(
                       {outlook.time, queue.pushes(), queue.pops(), queue.size()}));
    const float chance =
        (odds.returns + (outlook.usual_chance[i] * kPriorWeight)) / (odds.evictions + kPriorWeight);
    densities[i] =
        queue.size() == 0 ? kPriceless : chance / (line.age * (outlook.by_age_alone ? 1 : size));
  }

  const float lowest = std::min(densities[0], densities[1]);
  const float scale =
      outlook.by_age_alone ? 1 : std::min(1.0F, outlook.ceiling[pool.group] / lowest);
  for (size_t i = 0; i < lines.size(); ++i) {
    const uint64_t items = lines[i]->queue.size();
    lines[i]->worth = items == 0 ? kPriceless : densities[i] * scale * static_cast<float>(items);
  }
}

}  // namespace ringcache::engine
