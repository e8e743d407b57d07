// A queue whose links are in its members, so that joining and leaving it allocate nothing. A member
// is in at most one queue at a time, and leaves it when destroyed. Not thread-safe.
#pragma once

namespace ringcache::server {

class QueueLink {
 public:
  QueueLink() = default;
  QueueLink(const QueueLink&) = delete;
  QueueLink& operator=(const QueueLink&) = delete;
  ~QueueLink() { Unlink(); }

  void Unlink() {
    previous_->next_ = next_;
    next_->previous_ = previous_;
    previous_ = next_ = this;
  }

 private:
  template <typename>
  friend class Queue;

  QueueLink* previous_ = this;
  QueueLink* next_ = this;
};

// T derives from QueueLink.
template <typename T>
class Queue {
 public:
  bool empty() const { return ends_.next_ == &ends_; }
  T& front() const { return static_cast<T&>(*ends_.next_); }
  T& back() const { return static_cast<T&>(*ends_.previous_); }

  // Takes `member` out of any queue that it is in.
  void PushBack(T& member) {
    QueueLink& link = member;
    link.Unlink();
    link.previous_ = ends_.previous_;
    link.next_ = &ends_;
    ends_.previous_->next_ = &link;
    ends_.previous_ = &link;
  }

  // Moves all of `other` to the back.
  void TakeAll(Queue& other) {
    if (other.empty()) return;
    other.ends_.next_->previous_ = ends_.previous_;
    ends_.previous_->next_ = other.ends_.next_;
    other.ends_.previous_->next_ = &ends_;
    ends_.previous_ = other.ends_.previous_;
    other.ends_.previous_ = other.ends_.next_ = &other.ends_;
  }

 private:
  QueueLink ends_;
};

}  // namespace ringcache::server
