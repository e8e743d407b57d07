#include "engine/snapshot/claim.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <climits>
#include <cstdio>
#include <stdexcept>

namespace ringcache::engine::snapshot {
namespace {

// How long to wait for the lock: for a process that may be about to stop, and for one that saves.
constexpr int kPollMillis = 10;
constexpr int kStoppingMillis = 2'000;
constexpr int kSavingMillis = 600'000;

std::error_code LastError() { return {errno, std::generic_category()}; }

[[noreturn]] void Refuse(const std::string& path, const std::string& reason) {
  throw std::runtime_error("cannot keep snapshots at " + path + ": " + reason);
}

// Up to and including the last slash; empty if there is none.
std::string DirectoryOf(const std::string& path) { return path.substr(0, path.rfind('/') + 1); }

// Unlike realpath, this follows a link whose target is missing, as it is while the server runs.
std::string FollowLinks(std::string path) {
  std::array<char, PATH_MAX> target;
  for (int links = 0; links < 40; ++links) {
    const ssize_t size = readlink(path.c_str(), target.data(), target.size());
    if (size <= 0) break;
    path = target[0] == '/' ? "" : DirectoryOf(path);
    path.append(target.data(), size);
  }
  return path;
}

}  // namespace

OpenFile::~OpenFile() {
  if (fd_ >= 0) close(fd_);
}

Claim::Claim(const std::string& path)
    : path_(FollowLinks(path)),
      name_(path_.substr(DirectoryOf(path_).size())),
      partial_name_(name_ + ".partial") {
  directory_ = OpenFile(open((DirectoryOf(path_) + ".").c_str(), O_DIRECTORY | O_CLOEXEC));
  if (!directory_) Refuse(path_, LastError().message());

  struct statx status{};
  if (statx(directory_.fd(), name_.c_str(), AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH, STATX_TYPE,
            &status) == 0) {
    if (!S_ISREG(status.stx_mode)) Refuse(path_, "it is not a regular file");
    if ((status.stx_attributes & STATX_ATTR_MOUNT_ROOT) != 0) {
      Refuse(path_, "it is a mount point, which cannot be replaced; mount its directory instead");
    }
  }
  Lock();
}

Claim::~Claim() { Discard(); }

void Claim::Lock() {
  struct stat status{};
  for (int waited = 0;; waited += kPollMillis) {
    partial_ = OpenFile(openat(directory_.fd(), partial_name_.c_str(),
                               O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600));
    if (!partial_ || fstat(partial_.fd(), &status) != 0) {
      const std::error_code error = LastError();
      Refuse(path_, "cannot create " + partial_name_ + ": " + error.message());
    }
    // Whoever planted it could read the cache through it.
    if (!S_ISREG(status.st_mode) || status.st_uid != geteuid() || status.st_nlink > 1) {
      Refuse(path_, partial_name_ + " is in the way, and is not this user's own file");
    }
    if (flock(partial_.fd(), LOCK_EX | LOCK_NB) == 0) {
      if (HoldsPartial()) break;  // Or else its last holder has just published or removed it.
    } else if (errno != EWOULDBLOCK) {
      Refuse(path_, LastError().message());
    }
    if (waited >= (status.st_size > 0 ? kSavingMillis : kStoppingMillis)) {
      Refuse(path_, "another server is using it");
    }
    usleep(kPollMillis * 1000);
  }
  // It may be what is left of a save that was killed.
  if (ftruncate(partial_.fd(), 0) != 0 || fchmod(partial_.fd(), 0600) != 0) {
    Refuse(path_, LastError().message());
  }
}

bool Claim::HoldsPartial() const {
  struct stat held{};
  struct stat named{};
  return partial_ && fstat(partial_.fd(), &held) == 0 &&
         fstatat(directory_.fd(), partial_name_.c_str(), &named, AT_SYMLINK_NOFOLLOW) == 0 &&
         held.st_dev == named.st_dev && held.st_ino == named.st_ino;
}

OpenFile Claim::OpenSnapshot() const {
  // Writing is only for giving its space back early.
  const int fd = openat(directory_.fd(), name_.c_str(), O_RDWR | O_CLOEXEC);
  return OpenFile(fd >= 0 ? fd : openat(directory_.fd(), name_.c_str(), O_RDONLY | O_CLOEXEC));
}

std::error_code Claim::Remove() const {
  return unlinkat(directory_.fd(), name_.c_str(), 0) == 0 ? SyncDirectory() : LastError();
}

std::error_code Claim::SetAside(std::string& new_path) const {
  const int directory = directory_.fd();
  std::string suffix = ".rejected";
  struct stat status{};
  for (int number = 2;
       fstatat(directory, (name_ + suffix).c_str(), &status, AT_SYMLINK_NOFOLLOW) == 0; ++number) {
    suffix = ".rejected." + std::to_string(number);
  }
  new_path = path_ + suffix;
  const std::string new_name = name_ + suffix;
  return renameat(directory, name_.c_str(), directory, new_name.c_str()) == 0 ? SyncDirectory()
                                                                              : LastError();
}

int Claim::Partial() {
  if (!HoldsPartial()) Lock();
  return partial_.fd();
}

std::error_code Claim::Publish() {
  const int directory = directory_.fd();
  if (fsync(partial_.fd()) != 0 ||
      renameat(directory, partial_name_.c_str(), directory, name_.c_str()) != 0) {
    return LastError();
  }
  partial_ = OpenFile();
  // If this fails, the worst that follows is a cold start after a power cut.
  static_cast<void>(SyncDirectory());
  return {};
}

void Claim::Discard() {
  if (HoldsPartial()) unlinkat(directory_.fd(), partial_name_.c_str(), 0);
  partial_ = OpenFile();
}

std::error_code Claim::SyncDirectory() const {
  // EINVAL: this file system has no such notion.
  return fsync(directory_.fd()) == 0 || errno == EINVAL ? std::error_code() : LastError();
}

}  // namespace ringcache::engine::snapshot
