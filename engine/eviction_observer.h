#pragma once

#include <string_view>

#include "engine/clock.h"
#include "engine/requests.h"

namespace ringcache::engine {

// Told of each live item evicted, on the evicting thread and with the cache's locks held.
class EvictionObserver {
 public:
  virtual ~EvictionObserver() = default;
  virtual void OnEviction(std::string_view key, const ItemInfo& info, const Moment& now) = 0;
};

}  // namespace ringcache::engine
