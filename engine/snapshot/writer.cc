#include "engine/snapshot/writer.h"

#include <unistd.h>

#include <cerrno>
#include <cstring>

namespace ringcache::engine::snapshot {
namespace {

// Small enough to stay in the core's own cache between being filled, summed and written.
constexpr size_t kBlockTarget = size_t{256} << 10;

template <typename Plain>
std::string_view BytesOf(const Plain& plain) {
  return {reinterpret_cast<const char*>(&plain), sizeof plain};
}

}  // namespace

Writer::Writer(int fd, Header header)
    : fd_(fd), checksum_(Checksum(header)), block_(sizeof(BlockHeader), '\0') {
  header.checksum = checksum_;
  Write(BytesOf(header));
}

bool Writer::Add(const RecordHeader& header, std::string_view key,
                 std::span<const std::string_view> value) {
  // Or a huge value's runs would double the buffer on their way in.
  const size_t size = block_.size() + sizeof header + key.size() + header.value_size;
  if (size > block_.capacity()) block_.reserve(size);

  block_.append(BytesOf(header)).append(key);
  for (const std::string_view run : value) block_.append(run);
  if (block_.size() >= kBlockTarget) WriteBlock();
  return !error_;
}

std::error_code Writer::Finish() {
  if (block_.size() > sizeof(BlockHeader)) WriteBlock();
  WriteBlock();
  return error_;
}

void Writer::WriteBlock() {
  const std::string_view records = std::string_view(block_).substr(sizeof(BlockHeader));
  checksum_ = Checksum(records, checksum_);
  const auto size = static_cast<uint32_t>(records.size());
  const BlockHeader header{.size = size, .inverted_size = ~size, .checksum = checksum_};
  std::memcpy(block_.data(), &header, sizeof header);
  Write(block_);
  block_.resize(sizeof header);
}

void Writer::Write(std::string_view bytes) {
  while (!bytes.empty() && !error_) {
    const ssize_t written = write(fd_, bytes.data(), bytes.size());
    if (written >= 0) {
      bytes.remove_prefix(written);
      bytes_written_ += written;
    } else if (errno != EINTR) {
      error_ = {errno, std::generic_category()};
    }
  }
}

}  // namespace ringcache::engine::snapshot
