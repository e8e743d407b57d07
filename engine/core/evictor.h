// Takes items out of a pool's queues, by S3-FIFO. Thread-safe.
//
// A new item enters the small queue, or the main one if its ghost is recent. At the old end of
// the small queue it is promoted if it was used, and evicted if not. At the old end of the main
// queue each use buys it another round. Under LRU all items are in the main queue and a use moves
// the item instead of marking it, so the same steps evict the oldest.
#pragma once

#include <atomic>

#include "engine/core/appraiser.h"
#include "engine/core/storage.h"
#include "engine/eviction_observer.h"
#include "engine/stats.h"

namespace ringcache::engine {

class Evictor {
 public:
  Evictor(Storage& storage, Appraiser& appraiser) : storage_(storage), appraiser_(appraiser) {}

  void set_observer(EvictionObserver* observer) { observer_.store(observer); }

  // Removes one item, a dead one if either queue ends in one. A live one is counted as `cause`.
  // False if there is none that `actor` may take, or if other threads are using all that it tried.
  bool EvictOne(Actor& actor, Pool& pool, Event cause) REQUIRES(pool.lock);

  // The same, from the band whose items are cheapest. No pool may be locked.
  bool EvictChained(Actor& actor, Event cause);

  // Removes a particular item. False if it is live and `actor` may not evict.
  bool Evict(Actor& actor, Pool& pool, const Place& place, Event cause) REQUIRES(pool.lock);

 private:
  Line* DeadEnd(const Actor& actor, Pool& pool) const REQUIRES(pool.lock);
  bool Spare(Actor& actor, Pool& pool, Line& line) const REQUIRES(pool.lock);
  bool TryEvict(Actor& actor, Pool& pool, Ref ref, Event cause) REQUIRES(pool.lock);
  void PrefetchVictim(const Line& line) const;

  Storage& storage_;
  Appraiser& appraiser_;
  std::atomic<EvictionObserver*> observer_{nullptr};
};

}  // namespace ringcache::engine
