// The replies that walk over all keys. Each becomes the session's Stream and goes on in slices, at
// the pace at which the client reads. It shows every key that lived throughout.
#pragma once

#include <cstdint>

#include "engine/cache.h"
#include "net/protocol/turn.h"
#include "slab/ids.h"

namespace ringcache::protocol {

// A `limit` of 0 is none.
void StartCachedump(Turn& turn, slab::ClassId class_id, uint64_t limit);
void StartMetadump(Turn& turn, const engine::ClassSet& classes);
void StartKeyDump(Turn& turn, const engine::ClassSet& classes);

}  // namespace ringcache::protocol
