#include "engine/core/appraiser.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace ringcache::engine {
namespace {

constexpr uint64_t kTicksPerReview = Appraiser::kTicksPerTurnover / 256;
constexpr uint64_t kTicksPerWindow = Appraiser::kTicksPerTurnover / 32;
constexpr float kHalfLifeTicks = 2 * Appraiser::kTicksPerTurnover;

// A queue's chance starts from that of all queues of its kind, which counts for this many evictions
// of its own. That in turn starts from a guess.
constexpr float kPriorEvictions = 300;
constexpr float kFirstChance = 0.1F;

// Clients expect to read what they have just written, whatever its size. So a pool takes pages from
// others rather than evict a new item, and gives none while that would evict a recent one. The gap
// between the two keeps pages from going back and forth.
constexpr double kTicksAsNew = Appraiser::kTicksPerTurnover / 24.0;
constexpr double kTicksAsRecent = 2 * kTicksAsNew;

// While nothing is read there is nothing to learn, and the newest items stay. But one that was read
// again and again may grow this many times older, so that it outlasts a scan.
constexpr float kProvenStanding = 64;

// Fewer hits than this in a window say nothing.
constexpr uint64_t kFewHits = 8;

// What a line's oldest item is worth when its own pool needs room.
float Bid(const Line& line) { return line.Density(line.first_new); }

}  // namespace

// What a review knows before it looks at any one pool.
struct Appraiser::Outlook {
  uint64_t time = 0;
  float decay = 1;
  float ghost_life = 0;                  // In ticks.
  std::array<float, 2> usual_chance{};   // Of all small queues, and of all main ones.
  std::array<float, kGroups> ceiling{};  // No item's density is above its group's average.
  bool uninformed = false;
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

bool Appraiser::NoteReturn(Pool& pool, hash::Ghost ghost) const {
  Line& line = ghost.mark ? pool.main : pool.small;
  const auto delay = static_cast<float>(ghost.AgeAt(now()));
  // Summed over all delays, this weight turns a steady rate of return into that rate times the age.
  const float promptness = line.age / (line.age + delay);
  line.prompt_returns += promptness * promptness;
  ++line.returns;
  return pool.main.queue.size() == 0 || delay < pool.main.age;
}

Line& Appraiser::VictimLine(Pool& pool) {
  if (pool.main.queue.size() == 0) return pool.small;
  return Bid(pool.small) < Bid(pool.main) ? pool.small : pool.main;
}

bool Appraiser::Deserves(Pool& pool) const {
  const uint32_t level = tuning_.automove.load(std::memory_order_relaxed);
  if (level == 0) return false;
  const double ratio = level == 1 ? tuning_.automove_ratio.load(std::memory_order_relaxed) : 1;
  return lowest_price_.load(std::memory_order_relaxed) < ratio * Bid(VictimLine(pool));
}

void Appraiser::Publish(Pool& pool) {
  const uint64_t per_page = pool.chunks.chunks_per_page();
  // Memory is given a page at a time, so a queue must have a page's worth that is not recent.
  const uint64_t page_bytes = per_page * pool.chunks.chunk_size();
  const uint64_t batch = page_bytes * pool.items() / (pool.bytes + 1);
  const auto ask = [&](const Line& line) {
    return line.Density(line.first_recent - std::min(line.first_recent, batch));
  };
  float price = kPriceless;
  if (pool.chunks.available() >= per_page + (per_page / 2)) {
    price = 0;
  } else if (pool.items() > batch) {
    // The items that would go last are worth more than the first. Without this, classes of a few
    // pages would trade them back and forth.
    const auto items = static_cast<float>(pool.items());
    price = std::min(ask(pool.small), ask(pool.main)) * items / (items - static_cast<float>(batch));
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
    outlook.usual_chance[i] = (overall_[i].returns + (kFirstChance * kPriorEvictions)) /
                              (overall_[i].evictions + kPriorEvictions);
  }

  // A ghost lasts until about as many others have come as the index has spare slots.
  const hash::Index& index = storage_.index;
  const auto slots = static_cast<float>(index.pages(hash::Index::Table::kPrimary) *
                                        index.buckets_per_page() * hash::Bucket::kSlots);
  const float spare = std::max(slots - static_cast<float>(storage_.census.Items()), slots / 4);
  outlook.ghost_life = spare * kTicksPerTurnover / static_cast<float>(evictions_per_turnover() + 1);

  usage_.time = time;
  usage_.hits = {};
  storage_.census.ForEach([hits = std::span(usage_.hits)](const Actor& actor) {
    for (size_t group = 0; group < kGroups; ++group) hits[group] += actor.hits[group].value();
  });
  if (time - window_starts_[1].time >= kTicksPerWindow) {
    window_starts_[0] = std::exchange(window_starts_[1], usage_);
  }

  const Usage& start = window_starts_[0];
  const uint64_t ticks = std::max(time - start.time, kTicksPerReview);
  evictions_per_turnover_.store((usage_.evictions - start.evictions) * kTicksPerTurnover / ticks,
                                std::memory_order_relaxed);

  // The ceiling is what exposes a class that the load has left behind: it evicts nothing, so it has
  // no ghosts to learn from.
  uint64_t all_hits = 0;
  for (size_t group = 0; group < kGroups; ++group) {
    const uint64_t hits = usage_.hits[group] - start.hits[group];
    const uint64_t returns = usage_.returns[group] - start.returns[group];
    all_hits += hits + returns;
    outlook.ceiling[group] = static_cast<float>(hits + returns + kFewHits) /
                             static_cast<float>((ticks * group_bytes_[group]) + 1);
  }
  // A ghost's fingerprint is short, so even new keys seem to return now and then.
  outlook.uninformed = all_hits < kFewHits + ((usage_.evictions - start.evictions) / 256);
  return outlook;
}

float Appraiser::Standing(const Queue& queue) const {
  if (queue.size() == 0) return 1;
  const Item& oldest = storage_.At(queue.oldest());
  if (!oldest.in_main()) return 1;
  // Its age leaves out the time that it spent in the small queue.
  return oldest.uses() == 0 ? 0.5F : kProvenStanding;
}

void Appraiser::Appraise(Pool& pool, std::span<Record, 2> records, const Outlook& outlook) {
  group_bytes_[pool.group] += pool.bytes;
  const float size =
      (static_cast<float>(pool.bytes) / static_cast<float>(std::max<uint64_t>(pool.items(), 1))) +
      Storage::kIndexBytesPerItem;

  const std::array<Line*, 2> lines = {&pool.small, &pool.main};
  for (size_t i = 0; i < lines.size(); ++i) {
    Line& line = *lines[i];
    const Queue& queue = line.queue;
    Odds& odds = records[i].odds;
    // Returns later than a ghost's life go unseen, and with them this share of the weight.
    const float unseen = line.age / (line.age + outlook.ghost_life);
    const auto evictions = static_cast<float>(std::exchange(line.evictions, 0));
    usage_.evictions += static_cast<uint64_t>(evictions);
    odds.evictions = (odds.evictions * outlook.decay) + (evictions * (1 - unseen));
    odds.returns = (odds.returns * outlook.decay) + std::exchange(line.prompt_returns, 0);
    usage_.returns[pool.group] += std::exchange(line.returns, 0);
    overall_[i].evictions += odds.evictions;
    overall_[i].returns += odds.returns;

    line.age = 1 + static_cast<float>(records[i].age.Update(
                       {outlook.time, queue.pushes(), queue.pops(), queue.size()}));
    const float chance = (odds.returns + (outlook.usual_chance[i] * kPriorEvictions)) /
                         (odds.evictions + kPriorEvictions);
    const float estimate = chance / (line.age * size);
    // The lesser of the two, but rounded off so that the queues of one pool stay in order.
    const float ceiling = outlook.ceiling[pool.group];
    const float density =
        outlook.uninformed ? Standing(queue) / line.age : 1 / ((1 / estimate) + (1 / ceiling));
    line.worth = queue.size() == 0 ? kPriceless : density * static_cast<float>(queue.size());

    // Items also enter the main queue for uses long past. If nobody reads them, they are not new.
    const bool forsaken = &line == &pool.main && ceiling < estimate;
    line.first_new = forsaken ? UINT64_MAX : queue.pops() + records[i].age.OlderThan(kTicksAsNew);
    line.first_recent =
        forsaken ? UINT64_MAX : queue.pops() + records[i].age.OlderThan(kTicksAsRecent);
  }
}

}  // namespace ringcache::engine
