global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alerts look for this job name.
  - job_name: ringcache
    static_configs:
      # Each node's --admin-listen address.
      - targets:
          - 192.0.2.1:9150
          - 192.0.2.2:9150
          - 192.0.2.3:9150
