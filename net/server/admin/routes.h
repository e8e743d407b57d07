// The admin port's HTTP: a request's bytes in, a response's bytes out. Knows no socket. Not
// thread-safe.
#pragma once

#include <memory>
#include <string>
#include <string_view>

namespace httplib {
class Server;
}  // namespace httplib

namespace ringcache::server {

// What the routes ask of the server. Called on the admin thread.
class Probe {
 public:
  virtual ~Probe() = default;

  // Empty if all is well; otherwise one line that says what is not.
  virtual std::string WhyUnhealthy() = 0;
  virtual std::string WhyNotReady() = 0;

  virtual std::string Metrics() = 0;
};

class Routes {
 public:
  explicit Routes(Probe& probe);
  ~Routes();

  // `head` is the request line and the headers. No route takes a body. The response asks the client
  // to close.
  std::string Answer(std::string_view head);

 private:
  std::unique_ptr<httplib::Server> http_;
};

}  // namespace ringcache::server
