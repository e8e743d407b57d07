// Which keys share a bucket decides which ghosts last, and so what is evicted. With the hash's seed
// fixed, a test or a fuzzer's input takes the same course every time.
#pragma once

#include "engine/config.h"

namespace ringcache::engine {

inline Config Repeatable(Config config) {
  config.hash_seed = 1;
  return config;
}

}  // namespace ringcache::engine
