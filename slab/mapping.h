// Anonymous memory that costs nothing until it is touched.
#pragma once

#include <cstddef>

namespace ringcache::slab {

class Mapping {
 public:
  enum class Access : bool { kNone, kReadWrite };

  // Throws std::system_error if the address space cannot be had.
  Mapping(size_t bytes, Access access);
  Mapping(const Mapping&) = delete;
  Mapping& operator=(const Mapping&) = delete;
  ~Mapping();

  char* data() const { return data_; }

 private:
  char* data_;
  size_t size_;
};

// A table sized for the largest arena, of which only the part in use is resident. Every element
// starts as zero bytes, which must be a valid T.
template <typename T>
class LazyArray {
 public:
  explicit LazyArray(size_t size) : mapping_(size * sizeof(T), Mapping::Access::kReadWrite) {}

  T& operator[](size_t i) const { return reinterpret_cast<T*>(mapping_.data())[i]; }

 private:
  Mapping mapping_;
};

}  // namespace ringcache::slab
