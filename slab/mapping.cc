#include "slab/mapping.h"

#include <sys/mman.h>

#include <cerrno>
#include <system_error>

namespace ringcache::slab {

Mapping::Mapping(size_t bytes, Access access) : size_(bytes) {
  // Inaccessible memory is not charged against the overcommit limit until it is opened, and then
  // it should be. The tables never will be used in full.
  const bool open = access == Access::kReadWrite;
  void* memory = mmap(nullptr, bytes, open ? PROT_READ | PROT_WRITE : PROT_NONE,
                      MAP_PRIVATE | MAP_ANONYMOUS | (open ? MAP_NORESERVE : 0), -1, 0);
  if (memory == MAP_FAILED) {
    throw std::system_error(errno, std::generic_category(), "cannot reserve address space");
  }
  data_ = static_cast<char*>(memory);
  // One touched element must not cost a huge page.
  if (open) madvise(memory, bytes, MADV_NOHUGEPAGE);
}

Mapping::~Mapping() { munmap(data_, size_); }

}  // namespace ringcache::slab
