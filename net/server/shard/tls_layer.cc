#include "net/server/shard/tls_layer.h"

#include <array>

namespace ringcache::server {
namespace {

// What OpenSSL holds during a handshake, and for a record that has arrived in part.
constexpr size_t kHandshakeBytes = size_t{48} << 10;
constexpr size_t kRecordBytes = size_t{17} << 10;

}  // namespace

TlsLayer::TlsLayer(Workbench& bench, tls::ClientAuth auth)
    : bench_(bench),
      stream_(*bench.commons.services.tls, auth),
      wire_(bench.pool),
      opened_at_(bench.now()) {
  ++bench_.handshakes;
}

TlsLayer::~TlsLayer() {
  Charge(0);
  if (!stream_.established()) --bench_.handshakes;
}

tls::ReadStatus TlsLayer::Decrypt(std::string_view& ciphertext, Input& input) {
  const bool was_established = stream_.established();
  // Asking for more than a byte could move an upload that has exactly the room it needs.
  const tls::ReadResult result =
      stream_.Read(ciphertext, input.Room(input.empty() ? tls::kMaxRecordPlaintext : 1), *this);
  input.Commit(result.size);

  if (!stream_.established()) {
    Charge(kHandshakeBytes);
  } else {
    if (!was_established) --bench_.handshakes;
    Charge(stream_.holds_input() ? kRecordBytes : 0);
  }
  return result.status;
}

bool TlsLayer::Encrypt(protocol::Output& output, size_t limit) {
  std::array<iovec, io::Loop::kMaxRuns> storage;
  const std::span<const iovec> runs = output.Gather(storage, limit);
  size_t size = 0;
  for (const iovec& run : runs) size += run.iov_len;
  const bool written = stream_.Write(runs, *this);
  output.Consume(written ? size : output.size());
  return written;
}

void TlsLayer::Charge(size_t bytes) {
  if (bytes == charge_) return;
  // Unsigned arithmetic makes this right for a smaller charge too.
  bench_.commons.budget.account().fetch_add(bytes - charge_, std::memory_order_relaxed);
  charge_ = bytes;
}

}  // namespace ringcache::server
