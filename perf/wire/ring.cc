#include "perf/wire/ring.h"

#include <cerrno>
#include <cstdlib>
#include <cstring>
#include <system_error>

namespace ringcache::perf {
namespace {

constexpr unsigned kSubmissions = 1024;
constexpr unsigned kCompletions = 16384;
constexpr unsigned kBuffers = 256;
constexpr size_t kPage = 4096;
static_assert(kBuffers * sizeof(io_uring_buf) == kPage);

void Check(int result, const char* what) {
  if (result < 0 && result != -EINTR && result != -ETIME) {
    throw std::system_error(-result, std::generic_category(), what);
  }
}

}  // namespace

// The odd stride keeps the starts of the buffers out of each other's cache sets.
Ring::Ring(size_t buffer_size) : stride_(buffer_size + 320), buffers_(kBuffers * stride_) {
  io_uring_params params{.cq_entries = kCompletions,
                         .flags = IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN |
                                  IORING_SETUP_SUBMIT_ALL | IORING_SETUP_CQSIZE};
  Check(io_uring_queue_init_params(kSubmissions, &ring_, &params), "this tool needs io_uring");
  io_uring_register_ring_fd(&ring_);
  offered_ =
      static_cast<io_uring_buf_ring*>(std::memset(std::aligned_alloc(kPage, kPage), 0, kPage));
  io_uring_buf_reg registration{.ring_addr = reinterpret_cast<uintptr_t>(offered_),
                                .ring_entries = kBuffers};
  Check(io_uring_register_buf_ring(&ring_, &registration, 0), "cannot register buffers");
  for (unsigned id = 0; id < kBuffers; ++id) Offer(id, static_cast<int>(id));
  io_uring_buf_ring_advance(offered_, kBuffers);
}

Ring::~Ring() {
  io_uring_unregister_buf_ring(&ring_, 0);
  io_uring_queue_exit(&ring_);
  std::free(offered_);
}

void Ring::Offer(unsigned id, int position) {
  io_uring_buf_ring_add(offered_, &buffers_[id * stride_], stride_, id, kBuffers - 1, position);
}

io_uring_sqe* Ring::NewEntry(uint64_t tag) {
  while (io_uring_sq_space_left(&ring_) == 0) Check(io_uring_submit(&ring_), "io_uring_submit");
  io_uring_sqe* entry = io_uring_get_sqe(&ring_);
  io_uring_sqe_set_data64(entry, tag);
  return entry;
}

io_uring_sqe* Ring::Receive(int fd, uint64_t tag) {
  io_uring_sqe* entry = NewEntry(tag);
  io_uring_prep_recv_multishot(entry, fd, nullptr, 0, 0);
  entry->flags |= IOSQE_BUFFER_SELECT;
  entry->buf_group = 0;
  return entry;
}

io_uring_sqe* Ring::Send(int fd, std::string_view bytes, uint64_t tag) {
  io_uring_sqe* entry = NewEntry(tag);
  io_uring_prep_send(entry, fd, bytes.data(), bytes.size(), MSG_NOSIGNAL | MSG_WAITALL);
  return entry;
}

void Ring::Poll() { Check(io_uring_submit_and_get_events(&ring_), "io_uring_enter"); }

bool Ring::Wait(std::chrono::seconds limit) {
  __kernel_timespec timeout{.tv_sec = limit.count()};
  io_uring_cqe* first = nullptr;
  const int result = io_uring_submit_and_wait_timeout(&ring_, &first, 1, &timeout, nullptr);
  Check(result, "io_uring_enter");
  return result != -ETIME;
}

}  // namespace ringcache::perf
