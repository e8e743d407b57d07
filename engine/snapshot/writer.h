// Writes a snapshot to a descriptor, a block at a time. Not thread-safe.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <system_error>

#include "engine/snapshot/format.h"

namespace ringcache::engine::snapshot {

class Writer {
 public:
  // Borrows `fd`. Fills in the header's checksum and writes it.
  Writer(int fd, Header header);

  // `value` is in runs, header.value_size bytes in all. False once any write has failed.
  bool Add(const RecordHeader& header, std::string_view key,
           std::span<const std::string_view> value);

  // Ends the file. Returns the first error met.
  std::error_code Finish();

  uint64_t bytes_written() const { return bytes_written_; }

 private:
  void WriteBlock();
  void Write(std::string_view bytes);

  const int fd_;
  uint64_t checksum_;  // The last one written, which seeds the next.
  std::string block_;  // Room for a BlockHeader, then records.
  uint64_t bytes_written_ = 0;
  std::error_code error_;
};

}  // namespace ringcache::engine::snapshot
