# twemproxy in front of three nodes. Run one on each application host, or two behind HAProxy.
# Every copy of this file must list the same names, or the proxies will disagree about keys.
cache:
  listen: 127.0.0.1:22121
  hash: fnv1a_64
  distribution: ketama
  # Milliseconds before a request to a silent node fails.
  timeout: 1000
  # Ejecting a node would move its keys to the others and later back, to values that missed every
  # update made meanwhile. Instead, its keys fail until it returns.
  auto_eject_hosts: false
  # Keys follow the names, so a node can change its address and no key moves.
  servers:
    - 192.0.2.1:11211:1 cache-1
    - 192.0.2.2:11211:1 cache-2
    - 192.0.2.3:11211:1 cache-3
