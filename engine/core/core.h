// The parts of a Cache, each built on those before it.
#pragma once

#include <atomic>
#include <cstddef>
#include <utility>

#include "engine/clock.h"
#include "engine/config.h"
#include "engine/core/appraiser.h"
#include "engine/core/crawler.h"
#include "engine/core/evictor.h"
#include "engine/core/flusher.h"
#include "engine/core/index_sizer.h"
#include "engine/core/page_mover.h"
#include "engine/core/resizer.h"
#include "engine/core/storage.h"
#include "hash/lock.h"

namespace ringcache::engine {

struct Core {
  Core(const Config& wanted, const Clock& time_source) : config(wanted), clock(time_source) {
    config.growth_factor = storage.classes.factor();
    config.min_item_size = storage.classes.chunk_size(slab::ClassId{1}) - sizeof(Item);
  }

  // Give it back with storage.census.Retire.
  Actor& Enrol() {
    Actor& actor = storage.census.Enrol();
    actor.lane = next_lane.fetch_add(1) % storage.lanes();
    actor.may_evict = config.evict;
    Tick(actor);
    return actor;
  }

  void Tick(Actor& actor) {
    actor.moment = clock.Now();
    actor.now = actor.moment.time();
    flusher.RunIfDue(actor);
  }

  // Does `actor`'s share of the work that the bytes it has admitted cause, so that none of it
  // depends on the maintenance thread's keeping up. No stripe may be locked.
  void Upkeep(Actor& actor) {
    // Emptying a page takes an eviction and a relocation for each of its items. At this pace the
    // reserve is full again before the page taken from it is.
    constexpr size_t kHelpPerByte = 4;
    const uint64_t bytes = std::exchange(actor.unpaid_bytes, 0);
    actor.untimed_bytes += bytes;
    if (appraiser.Advance(actor)) index_sizer.Grow(actor);
    if (!mover.Owed()) return;
    if (crawler.NeedsAssistance(actor.now)) crawler.Assist(actor);  // The dead make room first.
    mover.Help(actor, bytes * kHelpPerByte);
  }

  Config config;
  const Clock& clock;
  Tuning tuning;

  Storage storage{config};
  Appraiser appraiser{storage, tuning};
  Evictor evictor{storage, appraiser};
  PageMover mover{config, storage, appraiser, evictor};
  Crawler crawler{storage};
  Flusher flusher{storage, crawler};
  IndexSizer index_sizer{storage, appraiser, mover};
  Resizer resizer{config, storage, mover, index_sizer};

  hash::Lock turn;  // See Draft.
  std::atomic<size_t> next_lane{0};
};

}  // namespace ringcache::engine
