// Parses and checks a snapshot, from a file or from memory. It trusts no byte, and holds one block
// at a time. Not thread-safe.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "engine/snapshot/format.h"

namespace ringcache::engine::snapshot {

class Source {
 public:
  virtual ~Source() = default;
  virtual uint64_t size() const = 0;
  // Fills `out`, which the Reader keeps within size(). False on an I/O error.
  virtual bool Read(uint64_t offset, std::span<char> out) = 0;
};

class MemorySource final : public Source {
 public:
  explicit MemorySource(std::string_view bytes) : bytes_(bytes) {}
  uint64_t size() const override { return bytes_.size(); }
  bool Read(uint64_t offset, std::span<char> out) override {
    return bytes_.copy(out.data(), out.size(), offset) == out.size();
  }

 private:
  std::string_view bytes_;
};

enum class Defect : uint8_t { kNone, kForeign, kNewer, kTruncated, kDamaged, kUnreadable };

// Completes "the file ...".
std::string_view Describe(Defect defect);

// A fuzzer ignores checksums, or it would never get past the first.
enum class Checksums : uint8_t { kVerify, kIgnore };

class Reader {
 public:
  // Reads the header. `source` must outlive the Reader.
  explicit Reader(Source& source, Checksums checksums = Checksums::kVerify);

  // The next item, valid until the next call; null at the end or at a defect.
  const Record* Next();

  // Whether Next will read another block. Until then, the keys and values it gave stay in place.
  bool at_end_of_block() const { return unparsed_.empty(); }

  // The file is sound if this is kNone after Next has returned null.
  Defect defect() const { return defect_; }
  const Header& header() const { return header_; }

  // How much of the source has been read. It is not read again.
  uint64_t offset() const { return offset_; }

 private:
  Defect ReadHeader();
  Defect ReadBlock();
  Defect ParseRecord();
  Defect Take(void* out, size_t size);

  Source& source_;
  const Checksums checksums_;
  Header header_;
  uint64_t offset_ = 0;
  uint64_t checksum_ = 0;  // The last one read, which seeds the next.
  std::vector<char> block_;
  std::string_view unparsed_;  // Of block_.
  Record record_;
  bool ended_ = false;
  Defect defect_ = Defect::kNone;
};

}  // namespace ringcache::engine::snapshot
