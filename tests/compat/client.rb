# Usage: ruby client.rb PORT [USER PASSWORD]. Prints "ok" if Dalli works.
require "dalli"

def check(what, got, expected)
  abort "#{what}: #{got.inspect[0, 500]}" unless got == expected
end

Dalli.logger.level = Logger::WARN
port, username, password = ARGV
cache = Dalli::Client.new("127.0.0.1:#{port}", socket_timeout: 60, username: username,
                                               password: password)

check "version", cache.version.values, ["1.6.45"]
cache.set("hash", { x: 1 }, 100)
check "get", cache.get("hash"), { x: 1 }
check "add", cache.add("hash", 1), false
check "cas", cache.cas("hash") { |old| old.merge(y: 2) }.class, Integer
check "gat", cache.gat("hash", 200), { x: 1, y: 2 }
check "incr without a default", cache.incr("count"), nil
check "incr", [cache.incr("count", 1, 0, 5), cache.incr("count", 2), cache.decr("count", 9)],
      [5, 7, 0]
check "delete", [cache.delete("hash"), cache.get("hash")], [true, nil]

items = (1..300).to_h { |i| ["key #{i}", "v" * i * 20] }
cache.multi { items.each { |key, value| cache.set(key, value) } }
check "get_multi", cache.get_multi(items.keys + ["absent"]), items
check "stats", cache.stats.values[0]["curr_items"], "301"
puts "ok"
