// Writes the parts of a reply into room that the caller has reserved. Each returns the new end.
#pragma once

#include <charconv>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>

#include "engine/hit.h"
#include "net/protocol/output.h"

namespace ringcache::protocol {

inline constexpr size_t kMaxDigits = 20;  // Of any 64-bit number, its sign included.

inline char* Put(char* out, std::string_view text) {
  std::memcpy(out, text.data(), text.size());
  return out + text.size();
}

// As Put, but copies the usual sizes with two overlapping moves instead of a call.
inline char* PutKey(char* out, std::string_view key) {
  const size_t size = key.size();
  if (size >= 16 && size <= 32) {
    std::memcpy(out, key.data(), 16);
    std::memcpy(out + size - 16, key.data() + size - 16, 16);
  } else if (size >= 8 && size < 16) {
    std::memcpy(out, key.data(), 8);
    std::memcpy(out + size - 8, key.data() + size - 8, 8);
  } else {
    std::memcpy(out, key.data(), size);
  }
  return out + size;
}

// Flags and sizes mostly have few digits, and those take no loop.
inline char* PutNumber(char* out, uint64_t number) {
  if (number >= 10'000) return std::to_chars(out, out + kMaxDigits, number).ptr;
  const auto small = static_cast<uint32_t>(number);
  if (small >= 10) {
    if (small >= 100) {
      if (small >= 1000) *out++ = static_cast<char>('0' + small / 1000);
      *out++ = static_cast<char>('0' + small / 100 % 10);
    }
    *out++ = static_cast<char>('0' + small / 10 % 10);
  }
  *out++ = static_cast<char>('0' + small % 10);
  return out;
}

inline char* PutSigned(char* out, int64_t number) {
  return std::to_chars(out, out + kMaxDigits, number).ptr;
}

// Reserves `framing` bytes for what goes before and after a value, and room for the value itself
// unless it is large enough to be pinned. Use it with PutValue.
inline char* ReserveAround(Output& output, const engine::Hit& hit, size_t framing) {
  const size_t size = hit.info().size;
  return output.Reserve(framing + (size < Output::kPinFrom ? size : 0));
}

// Leaves room for the `trailer` bytes of framing that follow.
inline char* PutValue(char* out, Output& output, engine::Hit& hit, size_t trailer) {
  const size_t size = hit.info().size;
  if (size < Output::kPinFrom) [[likely]] {
    hit.CopyValue(out);
    return out + size;
  }
  output.Commit(out);
  output.AppendValue(hit);
  return output.Reserve(trailer);
}

}  // namespace ringcache::protocol
