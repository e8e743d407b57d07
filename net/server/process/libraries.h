// Shared libraries that are loaded only if an option needs them.
//
// Merely linking OpenSSL, Cyrus SASL and cpp-httplib (which starts OpenSSL, and brings brotli and
// zlib) makes a process about 5 MB larger, used or not. So the binaries are linked against stubs
// that jump through a table, which stubs.sh generates and LoadLibrary fills in. The code that calls
// the libraries is written as usual.
#pragma once

#include <string_view>

namespace ringcache::server {

// `name` is as in "libssl". Call it before the library's first use, and before there are threads.
// Does nothing in a binary that links the library directly. Throws std::runtime_error.
void LoadLibrary(std::string_view name);

}  // namespace ringcache::server
