// Keeps the Index supplied with pages of the Arena, and takes them back when the items grow fewer.
// Thread-safe. No stripe or pool may be locked for any of it.
#pragma once

#include <atomic>
#include <cstddef>
#include <optional>

#include "engine/core/appraiser.h"
#include "engine/core/page_mover.h"
#include "engine/core/storage.h"
#include "hash/lock.h"

namespace ringcache::engine {

class IndexSizer {
 public:
  IndexSizer(Storage& storage, const Appraiser& appraiser, PageMover& mover)
      : storage_(storage), appraiser_(appraiser), mover_(mover) {}

  bool growing() const { return growing_.load(std::memory_order_relaxed); }

  // Adds a page if the items call for one, unless another thread is at it.
  void Grow(Actor& actor);
  // Makes sure that the key's stripe can take one more entry. False if no page can be had.
  bool MakeRoom(Actor& actor, uint64_t hash);
  // Does a slice of shrinking, if the index is much too large and memory is short.
  bool Shrink(Actor& actor);
  // Moves a page of the index to the lowest free page.
  bool Vacate(slab::PageId page);

 private:
  size_t WantedPages() const;
  bool AddPage(Actor& actor, hash::Index::Table table) REQUIRES(lock_);

  Storage& storage_;
  const Appraiser& appraiser_;
  PageMover& mover_;

  hash::Lock lock_;
  std::optional<size_t> next_to_shrink_ GUARDED_BY(lock_);  // A stripe's number.
  std::atomic<bool> growing_{false};
};

}  // namespace ringcache::engine
