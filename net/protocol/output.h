// The replies waiting to be sent on one connection: bytes, and large values pinned in the cache.
#pragma once

#include <cstddef>
#include <cstring>
#include <string_view>

#include "engine/hit.h"

namespace ringcache::protocol {

class Output {
 public:
  // Room for `size` contiguous bytes. Write into it, then Commit the end of what was written.
  char* Reserve(size_t size) {
    if (static_cast<size_t>(limit_ - cursor_) < size) [[unlikely]] {
      Grow(size);
    }
    return cursor_;
  }
  void Commit(char* end) { cursor_ = end; }

  void Append(std::string_view bytes);

  // Copies the value, or pins it if it is large.
  void AppendValue(engine::Hit& hit);

  // Appending never fails. Instead, a writer checks this between replies (and between the keys of a
  // multi-get), and stops until some of the output has been sent.
  bool full() const;

 private:
  void Grow(size_t size);

  char* cursor_ = nullptr;
  char* limit_ = nullptr;
};

}  // namespace ringcache::protocol
