// Page-aligned, zeroed memory that becomes resident only as it is touched.
#pragma once

#include <sys/mman.h>

#include <cstddef>

#include "net/io/fd.h"

namespace ringcache::io {

class Mapping {
 public:
  explicit Mapping(size_t size)
      : data_(mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)),
        size_(size) {
    if (data_ == MAP_FAILED) ThrowError(errno, "mmap");
    // The kernel joins neighbouring mappings, and one touch could then bring in a huge page.
    madvise(data_, size_, MADV_NOHUGEPAGE);
  }
  Mapping(const Mapping&) = delete;
  Mapping& operator=(const Mapping&) = delete;
  ~Mapping() { munmap(data_, size_); }

  char* data() const { return static_cast<char*>(data_); }
  size_t size() const { return size_; }

 private:
  void* data_;
  size_t size_;
};

}  // namespace ringcache::io
