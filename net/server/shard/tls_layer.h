// Stands between one connection's socket and its Input and Output. Ciphertext takes the same
// receive and send path as any other bytes. OpenSSL's own buffers are charged to the Budget.
// Not thread-safe.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "net/protocol/output.h"
#include "net/server/shard/input.h"
#include "net/server/shard/workbench.h"
#include "net/server/tls/stream.h"

namespace ringcache::server {

class TlsLayer final : private tls::Sink {
 public:
  TlsLayer(Workbench& bench, tls::ClientAuth auth);
  ~TlsLayer() override;

  // As tls::Stream::Read, adding to `input`.
  tls::ReadStatus Decrypt(std::string_view& ciphertext, Input& input);
  // Moves up to `limit` bytes of `output` to wire(). If the stream fails, drops all and says false.
  bool Encrypt(protocol::Output& output, size_t limit);
  void SayGoodbye() { stream_.Close(*this); }

  protocol::Output& wire() { return wire_; }
  tls::Stream& stream() { return stream_; }
  int64_t opened_at() const { return opened_at_; }
  bool holds_input() const { return charge_ > 0; }  // Part of a handshake or of a record.
  size_t held() const { return charge_ + wire_.held(); }

 private:
  void Append(std::string_view ciphertext) override { wire_.Append(ciphertext); }
  void Charge(size_t bytes);

  Workbench& bench_;
  tls::Stream stream_;
  protocol::Output wire_;
  int64_t opened_at_;
  size_t charge_ = 0;
};

}  // namespace ringcache::server
