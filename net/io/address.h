// An IPv4 or IPv6 address and port: a small value, since every connection keeps one.
#pragma once

#include <netinet/in.h>
#include <sys/socket.h>

#include <cstdint>
#include <string>
#include <vector>

namespace ringcache::io {

class Address {
 public:
  static constexpr socklen_t kCapacity = sizeof(sockaddr_in6);

  // Every address of `host`, a name or a number. An empty host is every interface. Throws
  // std::runtime_error if there is none.
  static std::vector<Address> Resolve(const std::string& host, uint16_t port);

  // Not is_ip() if the socket is of another family, or has been reset.
  static Address OfPeer(int socket);
  static Address OfSocket(int socket);

  int family() const { return storage_.any.sa_family; }
  bool is_ip() const { return family() == AF_INET || family() == AF_INET6; }
  bool is_loopback() const;

  uint16_t port() const;
  void set_port(uint16_t port);

  std::string Host() const;      // "127.0.0.1", "::1"
  std::string ToString() const;  // "127.0.0.1:11211", "[::1]:11211"

  // For system calls.
  sockaddr* data() { return &storage_.any; }
  const sockaddr* data() const { return &storage_.any; }
  socklen_t size() const { return family() == AF_INET ? sizeof(sockaddr_in) : kCapacity; }

 private:
  union {
    sockaddr_in6 v6;
    sockaddr_in v4;
    sockaddr any;
  } storage_{};
};

}  // namespace ringcache::io
