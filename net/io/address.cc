#include "net/io/address.h"

#include <arpa/inet.h>
#include <netdb.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <memory>
#include <stdexcept>

namespace ringcache::io {

std::vector<Address> Address::Resolve(const std::string& host, uint16_t port) {
  addrinfo hints{};
  hints.ai_flags = AI_PASSIVE | AI_NUMERICSERV;
  hints.ai_socktype = SOCK_STREAM;
  addrinfo* first = nullptr;
  const int error = getaddrinfo(host.empty() ? nullptr : host.c_str(), std::to_string(port).c_str(),
                                &hints, &first);
  if (error != 0) throw std::runtime_error("cannot resolve " + host + ": " + gai_strerror(error));
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(first, freeaddrinfo);

  std::vector<Address> addresses;
  for (const addrinfo* info = first; info != nullptr; info = info->ai_next) {
    Address& address = addresses.emplace_back();
    std::memcpy(&address.storage_, info->ai_addr, std::min(info->ai_addrlen, kCapacity));
  }
  return addresses;
}

Address Address::OfPeer(int socket) {
  Address address;
  socklen_t size = kCapacity;
  getpeername(socket, address.data(), &size);
  return address;
}

Address Address::OfSocket(int socket) {
  Address address;
  socklen_t size = kCapacity;
  getsockname(socket, address.data(), &size);
  return address;
}

bool Address::is_loopback() const {
  if (family() == AF_INET) return ntohl(storage_.v4.sin_addr.s_addr) >> 24 == IN_LOOPBACKNET;
  return family() == AF_INET6 && IN6_IS_ADDR_LOOPBACK(&storage_.v6.sin6_addr);
}

// The port is in the same place in both families.
uint16_t Address::port() const { return is_ip() ? ntohs(storage_.v4.sin_port) : 0; }
void Address::set_port(uint16_t port) { storage_.v4.sin_port = htons(port); }

std::string Address::Host() const {
  std::array<char, INET6_ADDRSTRLEN> text{};
  const void* host = &storage_.v6.sin6_addr;
  if (family() == AF_INET) host = &storage_.v4.sin_addr;
  return inet_ntop(family(), host, text.data(), text.size()) != nullptr ? text.data() : "unknown";
}

std::string Address::ToString() const {
  return (family() == AF_INET6 ? "[" + Host() + "]" : Host()) + ":" + std::to_string(port());
}

}  // namespace ringcache::io
