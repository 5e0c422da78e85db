apiVersion: 1
datasources:
  - name: Process Twin
    uid: process-twin
    type: prometheus
    access: proxy
    url: $PROMETHEUS_URL
    jsonData:
      timeInterval: 2s # the scrape interval
