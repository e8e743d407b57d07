// Finds the memory for one write. Not thread-safe; it lives as long as the request.
//
// A write first tries with its stripe locked, which is enough when a chunk is free or its own class
// has a victim. Anything more, such as moving a page, means waiting for other stripes. The write
// then notes what it needs, lets go of its stripe, calls Prepare and starts over. Memory that is
// prepared but not used is freed with the Draft.
#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>

#include "engine/core/core.h"
#include "engine/requests.h"

namespace ringcache::engine {

class Draft {
 public:
  struct Need {
    slab::ClassId class_id = slab::ClassId::kNone;
    size_t blocks = 0;

    bool operator==(const Need&) const = default;
  };

  struct Memory {
    Ref chunk = Ref::kNull;  // Holds an Item with the key, and nothing else yet.
    Ref first_block = Ref::kNull;
  };

  Draft(Core& core, Actor& actor, const Key& key) : core_(core), actor_(actor), key_(key) {}
  Draft(const Draft&) = delete;
  Draft& operator=(const Draft&) = delete;
  ~Draft() {
    if (prepared_) Finish();
  }

  // These are for use with the stripe locked.
  void Want(const Need& need) { wanted_ = need; }
  // What Prepare found, if that is what is wanted now.
  Memory Claim() { return met_ == wanted_ ? std::exchange(memory_, {}) : Memory{}; }
  // A chunk, if one can be had without waiting.
  Ref TryChunk(Pool& pool) REQUIRES(pool.lock);

  // With no stripe locked. False if the memory cannot be had.
  bool Prepare();

 private:
  void TakeTurn();
  bool PrepareChunk();
  bool PrepareBlocks();
  bool BlocksDeservePage() const;
  Ref Allocate(Pool& pool, bool evict) REQUIRES(pool.lock);
  void Release();
  void Finish();

  Core& core_;
  Actor& actor_;
  const Key& key_;
  Need wanted_;
  Need met_;  // By memory_.
  Memory memory_;
  bool prepared_ = false;
  bool has_turn_ = false;
};

}  // namespace ringcache::engine
