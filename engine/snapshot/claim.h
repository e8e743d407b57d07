// One process's hold on a snapshot's path, and every change made to its directory.
//
// Two servers must never share a path: one could serve deletions while the other's older snapshot
// lands, and a later start would bring the deleted values back. The lock is on PATH.partial, the
// file that the next snapshot is written to, so taking it also proves that a save will be allowed.
//
// Not thread-safe.
#pragma once

#include <string>
#include <system_error>
#include <utility>

namespace ringcache::engine::snapshot {

// Closes its file when destroyed.
class OpenFile {
 public:
  explicit OpenFile(int fd = -1) : fd_(fd) {}
  OpenFile(OpenFile&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  OpenFile& operator=(OpenFile&& other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~OpenFile();

  explicit operator bool() const { return fd_ >= 0; }
  int fd() const { return fd_; }

 private:
  int fd_;
};

class Claim {
 public:
  // Throws std::runtime_error.
  explicit Claim(const std::string& path);
  ~Claim();

  // With symbolic links followed.
  const std::string& path() const { return path_; }

  // The snapshot that is there; if the result is empty, errno says why.
  OpenFile OpenSnapshot() const;
  // Takes its name away, durably. Those who have it open can read on.
  std::error_code Remove() const;
  // Gives it a name that is not in use.
  std::error_code SetAside(std::string& new_path) const;

  // The empty file to write to. Throws std::runtime_error if it was removed and cannot be remade.
  int Partial();
  // Makes that file the snapshot, durably.
  std::error_code Publish();
  // Gives its space back.
  void Discard();

 private:
  void Lock();
  bool HoldsPartial() const;
  std::error_code SyncDirectory() const;

  const std::string path_;
  const std::string name_;  // These two are within directory_.
  const std::string partial_name_;
  OpenFile directory_;
  OpenFile partial_;
};

}  // namespace ringcache::engine::snapshot
