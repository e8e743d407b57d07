// Ways to show a key, which may hold any byte, in a line of text.
#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <string_view>

#include "engine/requests.h"

namespace ringcache::protocol {

// The most that either encoding makes of a key.
inline constexpr size_t kMaxEncodedKeySize = 3 * engine::kMaxKeySize;

// Whether it is free of spaces and control characters, and so can stand in a line as it is.
bool IsPlain(std::string_view key);

// Percent-encodes all but letters, digits and "-._~".
char* PutUriEncoded(char* out, std::string_view key);
std::string UriEncoded(std::string_view key);

// Percent-encodes all but printable ASCII, and shortens a long text. For logs.
std::string Printable(std::string_view text);

char* PutBase64(char* out, std::string_view bytes);

// Decodes into `buffer`, which is as long as `text` at least. Empty if `text` is invalid. As in
// memcached, bytes outside the alphabet are skipped.
std::string_view DecodeBase64(std::string_view text, std::span<char> buffer);

// The key as a meta command names it: as it is, or in base64 and followed by " b".
char* PutMetaKey(char* out, std::string_view key, bool in_base64);

}  // namespace ringcache::protocol
