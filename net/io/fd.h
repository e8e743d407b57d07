// Ownership of a file descriptor, and the error that set-up code throws.
#pragma once

#include <unistd.h>

#include <cerrno>
#include <string>
#include <system_error>
#include <utility>

namespace ringcache::io {

class Fd {
 public:
  Fd() = default;
  explicit Fd(int fd) : fd_(fd) {}
  Fd(Fd&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  Fd& operator=(Fd other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  // Linux releases the descriptor even if close fails, so there is nothing to retry.
  ~Fd() {
    if (fd_ >= 0) close(fd_);
  }

  int get() const { return fd_; }
  explicit operator bool() const { return fd_ >= 0; }

 private:
  int fd_ = -1;
};

[[noreturn]] inline void ThrowError(int error, const std::string& what) {
  throw std::system_error(error, std::generic_category(), what);
}

// Returns the result of a system call, or throws if it failed.
inline int Check(int result, const char* what) {
  if (result < 0) ThrowError(errno, what);
  return result;
}

}  // namespace ringcache::io
