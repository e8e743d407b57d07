<?php
// Usage: php client.php PORT text|binary. Prints "ok" if PHP's memcached extension works.

function check($what, $got, $expected) {
    if ($got === $expected) return;
    fwrite(STDERR, "$what: " . substr(var_export($got, true), 0, 500) . "\n");
    exit(1);
}

$binary = $argv[2] === "binary";
$cache = new Memcached();
$cache->setOption(Memcached::OPT_BINARY_PROTOCOL, $binary);
$cache->setOption(Memcached::OPT_TCP_NODELAY, true);
$cache->setOption(Memcached::OPT_POLL_TIMEOUT, 60000);
$cache->addServer("127.0.0.1", (int)$argv[1]);

check("version", array_values($cache->getVersion()), ["1.6.45"]);
check("flush", $cache->flush(), true);
check("set", $cache->set("array", ["x" => 1.5], 100), true);
check("get", $cache->get("array"), ["x" => 1.5]);
check("add", $cache->add("array", 1), false);
check("touch", $cache->touch("array", 200), true);

$cas = $cache->get("array", null, Memcached::GET_EXTENDED)["cas"];
check("cas", [$cache->cas($cas, "array", 7), $cache->cas($cas, "array", 8)], [true, false]);
check("increment", $cache->increment("array", 3), 10);
check("delete", [$cache->delete("array"), $cache->delete("array")], [true, false]);

$cache->set("huge", random_bytes(2 << 20));
check("too large", $cache->getResultCode(), Memcached::RES_E2BIG);

$items = [];
for ($i = 0; $i < 300; $i++) $items["key$i"] = random_bytes($i * $i + 1);
check("setMulti", $cache->setMulti($items), true);
check("getMulti", $cache->getMulti(array_keys($items)), $items);
check("getStats", array_values($cache->getStats())[0]["curr_items"] >= 300, true);

if (!$binary) {
    $keys = $cache->getAllKeys();
    sort($keys, SORT_NATURAL);
    check("getAllKeys", $keys, array_keys($items));
}
echo "ok\n";
