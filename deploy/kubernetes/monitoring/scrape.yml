# A job for a Prometheus in the cluster that may list and watch pods. It also needs the rules in deploy/prometheus.
scrape_configs:
  - job_name: process-twin
    scrape_interval: 15s
    kubernetes_sd_configs:
      - role: pod
    relabel_configs:
      - action: keep
        source_labels: [__meta_kubernetes_pod_label_app_kubernetes_io_name]
        regex: process-twin
      - action: keep
        source_labels: [__meta_kubernetes_pod_container_port_name]
        regex: server-metrics|control-metrics
      # A pod's address changes when it is replaced, and that would break each loop's series in two.
      - action: replace
        source_labels: [__meta_kubernetes_namespace, __meta_kubernetes_pod_name, __meta_kubernetes_pod_container_name]
        separator: /
        target_label: instance
