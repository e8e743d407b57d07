// An item as it lies in a chunk: a 28-byte header, the key, the client's flags unless they are 0,
// and the value. A value too large for a chunk is chained: a Chain stands before what is left of it
// once its whole blocks are taken out.
//
// Who may touch what:
//   - The key is written with the chunk's pool locked and never changes, so either that lock or the
//     key's stripe lock is enough to read it.
//   - The links belong to the lock of the pool in whose queue the item is.
//   - The atomics are written with the stripe locked, except for the eviction bits of `marks_`.
//     Eviction and the crawler read them without it, and check again before they act.
//   - All the rest belongs to the stripe lock.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>

#include "engine/clock.h"
#include "engine/requests.h"
#include "slab/geometry.h"
#include "slab/ids.h"

namespace ringcache::engine {

using slab::Ref;

// Counts flush_all commands. An item of any other epoch than the current one has been flushed.
enum class Epoch : uint8_t {};

// Unaligned, since it follows the key.
struct __attribute__((packed, may_alias)) Chain {
  uint32_t size;  // Of the whole value.
  Ref first_block;
  uint32_t pins : 31;
  uint32_t removed : 1;  // Out of the index and its queue; the last Pin frees it.
};

// The memory that an item needs.
struct Shape {
  static Shape Of(size_t key_size, size_t value_size, bool has_flags);

  size_t chunk_bytes = 0;
  size_t blocks = 0;
};

class Item {
 public:
  static constexpr uint8_t kMostUses = 3;

  // What a write sets, apart from the value.
  struct Fields {
    uint64_t cas = 0;
    uint32_t flags = 0;
    Time expiry = Time::kNever;
    bool stale = false;
    bool leased = false;
    bool binary_key = false;
  };

  explicit Item(std::string_view key) : key_size_(static_cast<uint8_t>(key.size())) {
    std::memcpy(body(), key.data(), key.size());
  }

  // Lays out the item for a value of `size` bytes in `blocks` blocks from `first_block` on.
  void Format(const Fields& fields, uint32_t size, Ref first_block) {
    set_cas(fields.cas);
    set_expiry(fields.expiry);
    has_flags_ = fields.flags != 0;
    stale_ = fields.stale;
    leased_ = fields.leased;
    binary_key_ = fields.binary_key;
    if (has_flags_) std::memcpy(body() + key_size_, &fields.flags, sizeof fields.flags);
    plain_size_ = first_block == Ref::kNull ? size : kChained;
    if (chained()) chain() = {.size = size, .first_block = first_block, .pins = 0, .removed = 0};
  }

  // Takes all from `other`, of the same key and chunk size, but its links and marks.
  void CopyFrom(const Item& other, size_t chunk_size) {
    Format(other.fields(), other.size(), other.chained() ? other.chain().first_block : Ref::kNull);
    stamp_.store(other.stamp(), std::memory_order_relaxed);
    std::memcpy(tail(), other.tail(), reinterpret_cast<char*>(this) + chunk_size - tail());
  }

  std::string_view key() const { return {body(), key_size_}; }
  bool chained() const { return plain_size_ == kChained; }
  Chain& chain() const { return *reinterpret_cast<Chain*>(after_flags()); }
  uint32_t size() const { return chained() ? chain().size : plain_size_; }
  // The part of the value that is in this chunk: all of it, or what follows the blocks.
  char* tail() const { return after_flags() + (chained() ? sizeof(Chain) : 0); }
  Shape shape() const { return Shape::Of(key_size_, size(), has_flags_); }
  bool pinned() const { return chained() && chain().pins != 0; }

  Fields fields() const { return {cas(), flags(), expiry(), stale(), leased(), binary_key_ != 0}; }
  uint64_t cas() const { return cas_; }
  void set_cas(uint64_t cas) { cas_ = cas; }
  uint32_t flags() const {
    uint32_t flags = 0;
    if (has_flags_) std::memcpy(&flags, body() + key_size_, sizeof flags);
    return flags;
  }
  Time expiry() const { return expiry_.load(std::memory_order_relaxed); }
  void set_expiry(Time expiry) { expiry_.store(expiry, std::memory_order_relaxed); }
  bool stale() const { return stale_; }
  void set_stale(bool stale) { stale_ = stale; }
  bool leased() const { return leased_; }
  void set_leased(bool leased) { leased_ = leased; }

  // Whether the item may still be served; if not, why.
  Lookup StateAt(Time now, Epoch epoch) const {
    if (static_cast<Epoch>(stamp()) != epoch) return Lookup::kFlushed;
    return expiry() <= now ? Lookup::kExpired : Lookup::kFound;
  }

  // Writes only once a second, so that a hot item's cache line stays shared between cores.
  void Stamp(Time now, Epoch epoch) {
    const uint32_t fresh = (Seconds(now) << kEpochBits) | static_cast<uint8_t>(epoch);
    if (stamp() != fresh) stamp_.store(fresh, std::memory_order_relaxed);
  }

  // Modulo 194 days. A stamp from a thread whose clock reading is a little ahead counts as now.
  uint32_t IdleSeconds(Time now) const {
    constexpr uint32_t kMask = ~0U >> kEpochBits;
    const uint32_t idle = (Seconds(now) - (stamp() >> kEpochBits)) & kMask;
    return idle > kMask - 3600 ? 0 : idle;
  }

  // Uses since eviction last looked at the item, up to kMostUses.
  uint8_t uses() const { return marks() & kUses; }
  bool in_main() const { return (marks() & kInMain) != 0; }
  bool fetched() const { return (marks() & kFetched) != 0; }

  void MarkRead() {
    Change([](uint8_t m) { return (m | kFetched) + ((m & kUses) < kMostUses ? 1 : 0); });
  }
  // A value just written must not be next in line for eviction.
  void MarkRewritten(bool fetched) {
    Change([=](uint8_t m) {
      return (m & ~kFetched) | (fetched ? kFetched : 0) | ((m & kUses) == 0 ? 1 : 0);
    });
  }
  // Uses that came together in the small queue count for one more round at most.
  void MarkPromoted() {
    Change([](uint8_t m) { return (m & ~kUses) | kInMain | ((m & kUses) > 1 ? 1 : 0); });
  }
  void MarkReinserted() {
    Change([](uint8_t m) { return m - 1; });
  }
  // For an item that no other thread can be marking.
  void SetMarks(uint8_t uses, bool in_main, bool fetched) {
    marks_.store(uses | (in_main ? kInMain : 0) | (fetched ? kFetched : 0),
                 std::memory_order_relaxed);
  }

  Ref newer = Ref::kNull;
  Ref older = Ref::kNull;

 private:
  static constexpr int kEpochBits = 8;
  static constexpr uint32_t kChained = 0xFFF;
  static constexpr uint8_t kUses = 3;
  static constexpr uint8_t kInMain = 4;
  static constexpr uint8_t kFetched = 8;

  char* body() const { return reinterpret_cast<char*>(const_cast<Item*>(this) + 1); }
  char* after_flags() const { return body() + key_size_ + (has_flags_ ? sizeof(uint32_t) : 0); }
  uint32_t stamp() const { return stamp_.load(std::memory_order_relaxed); }
  uint8_t marks() const { return marks_.load(std::memory_order_relaxed); }

  template <typename Function>
  void Change(Function next) {
    uint8_t old = marks();
    while (static_cast<uint8_t>(next(old)) != old &&
           !marks_.compare_exchange_weak(old, next(old), std::memory_order_relaxed)) {
    }
  }

  __attribute__((packed)) uint64_t cas_ = 0;
  std::atomic<Time> expiry_{Time::kNever};
  std::atomic<uint32_t> stamp_{0};  // The last read or write, in 24 bits of seconds; the Epoch.
  uint8_t key_size_;
  std::atomic<uint8_t> marks_{0};
  uint16_t plain_size_ : 12 = 0;  // Or kChained, which is more than a chunk has room for.
  uint16_t has_flags_ : 1 = 0;
  uint16_t stale_ : 1 = 0;
  uint16_t leased_ : 1 = 0;
  uint16_t binary_key_ : 1 = 0;
};
static_assert(sizeof(Item) == 28 && alignof(Item) == slab::kChunkAlignment);
static_assert(sizeof(Chain) == 12);

inline Shape Shape::Of(size_t key_size, size_t value_size, bool has_flags) {
  const size_t front = sizeof(Item) + key_size + (has_flags ? sizeof(uint32_t) : 0);
  if (front + value_size <= slab::kBlockSize) [[likely]] {
    return {.chunk_bytes = front + value_size};
  }
  const size_t whole = value_size / slab::kBlockSize;
  const size_t with_rest = front + sizeof(Chain) + (value_size % slab::kBlockSize);
  if (with_rest <= slab::kBlockSize) return {.chunk_bytes = with_rest, .blocks = whole};
  return {.chunk_bytes = front + sizeof(Chain), .blocks = whole + 1};
}

}  // namespace ringcache::engine
