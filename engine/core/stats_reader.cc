#include "engine/core/stats_reader.h"

#include <algorithm>

namespace ringcache::engine {

Stats StatsReader::Read() const {
  Stats stats;
  {
    const std::lock_guard guard(mutex_);
    stats = SumTallies();
    for (size_t id = 0; id < stats.classes.size(); ++id) {
      for (size_t event = 0; event < kEventCount; ++event) {
        stats.classes[id].events[event] -= baseline_[id].events[event];
      }
    }
  }
  AddPools(stats);

  const Storage& storage = core_.storage;
  const hash::Index& index = storage.index;
  stats.memory_limit = core_.resizer.limit();
  stats.page_size = storage.arena.geometry().page_size();
  stats.free_pages = std::max<int64_t>(storage.arena.spare(), 0);
  stats.index_buckets = index.pages(hash::Index::Table::kPrimary) * index.buckets_per_page();
  stats.index_bytes =
      (index.pages(hash::Index::Table::kPrimary) + index.pages(hash::Index::Table::kOverflow)) *
      stats.page_size;
  stats.index_growing = core_.index_sizer.growing();
  stats.moving_page = core_.mover.moving();
  stats.crawling = core_.crawler.crawling();
  return stats;
}

void StatsReader::Reset() {
  const std::lock_guard guard(mutex_);
  baseline_ = SumTallies().classes;
}

Stats StatsReader::SumTallies() const {
  Stats stats;
  stats.classes.resize(Number(core_.storage.classes.block_class()) + 1);
  core_.storage.census.ForEach([&](const Actor& actor) {
    stats.pinned_items += actor.pins.value();
    for (size_t id = 0; id < stats.classes.size(); ++id) {
      const Actor::ClassTallies& tallies = actor.classes[id];
      ClassStats& sums = stats.classes[id];
      sums.items += tallies.items.value();
      sums.bytes += tallies.bytes.value();
      for (size_t event = 0; event < kEventCount; ++event) {
        sums.events[event] += tallies.events[event].value();
      }
    }
  });
  for (ClassStats& sums : stats.classes) {
    stats.items += sums.items = Census::Gauge(sums.items);
    stats.bytes += sums.bytes = Census::Gauge(sums.bytes);
  }
  return stats;
}

void StatsReader::AddPools(Stats& stats) const {
  const Time now = core_.clock.Now().time();
  for (Pool* pool : core_.storage.pools()) {
    ClassStats& sums = stats.classes[Number(pool->class_id)];
    const hash::Guard guard(pool->lock);
    sums.chunk_size = pool->chunks.chunk_size();
    sums.chunks_per_page = pool->chunks.chunks_per_page();
    sums.pages += pool->chunks.pages();
    sums.used_chunks += pool->chunks.used();
    sums.small_queue_items += pool->small.queue.size();
    sums.main_queue_items += pool->main.queue.size();
    sums.evicted_idle_seconds =
        std::max<uint64_t>(sums.evicted_idle_seconds, pool->evicted_idle_seconds);
    for (const Ref oldest : {pool->small.queue.oldest(), pool->main.queue.oldest()}) {
      if (oldest == Ref::kNull) continue;
      sums.oldest_idle_seconds =
          std::max<uint64_t>(sums.oldest_idle_seconds, core_.storage.At(oldest).IdleSeconds(now));
    }
  }
}

}  // namespace ringcache::engine
