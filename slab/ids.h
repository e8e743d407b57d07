// The names of things in the arena. Distinct types, so that one cannot stand in for another.
#pragma once

#include <cstddef>
#include <cstdint>

namespace ringcache::slab {

// A size class. Ids run from 1 to at most 63, since clients list keys by asking for each in turn.
enum class ClassId : uint8_t { kNone = 0 };
inline constexpr size_t kClassIdLimit = 64;

// A page, numbered from the start of the arena.
enum class PageId : uint32_t { kNone = UINT32_MAX };

// A chunk: its page number, then its number within the page. See Geometry for the bit budget.
enum class Ref : uint32_t { kNull = UINT32_MAX };

constexpr size_t Number(ClassId id) { return static_cast<size_t>(id); }
constexpr uint32_t Number(PageId id) { return static_cast<uint32_t>(id); }
constexpr uint32_t Number(Ref ref) { return static_cast<uint32_t>(ref); }

}  // namespace ringcache::slab
