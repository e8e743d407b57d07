// An io_uring with a ring of receive buffers, for the load generator and the null server. Belongs
// to the thread that makes it. Failures throw std::system_error.
#pragma once

#include <liburing.h>

#include <chrono>
#include <cstdint>
#include <string_view>
#include <vector>

namespace ringcache::perf {

class Ring {
 public:
  explicit Ring(size_t buffer_size);
  Ring(const Ring&) = delete;
  ~Ring();

  io_uring* get() { return &ring_; }

  // The completion will carry `tag`.
  io_uring_sqe* NewEntry(uint64_t tag);
  io_uring_sqe* Receive(int fd, uint64_t tag);  // Multishot.
  io_uring_sqe* Send(int fd, std::string_view bytes, uint64_t tag);

  // Both submit what is queued and collect completions. Wait returns false if none came in time.
  void Poll();
  bool Wait(std::chrono::seconds limit);

  // Calls visit(completion, bytes received) for each completion. The bytes last for that call.
  template <typename Visit>
  void Reap(Visit visit) {
    unsigned head = 0;
    unsigned seen = 0;
    int recycled = 0;
    io_uring_cqe* completion = nullptr;
    io_uring_for_each_cqe(&ring_, head, completion) {
      ++seen;
      if ((completion->flags & IORING_CQE_F_BUFFER) == 0) {
        visit(*completion, std::string_view());
        continue;
      }
      const unsigned id = completion->flags >> IORING_CQE_BUFFER_SHIFT;
      visit(*completion, std::string_view(&buffers_[id * stride_], completion->res));
      Offer(id, recycled++);
    }
    io_uring_buf_ring_advance(offered_, recycled);
    io_uring_cq_advance(&ring_, seen);
  }

 private:
  void Offer(unsigned id, int position);

  io_uring ring_{};
  size_t stride_;
  std::vector<char> buffers_;
  io_uring_buf_ring* offered_;
};

}  // namespace ringcache::perf
