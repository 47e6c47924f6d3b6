apiVersion: 1
providers:
  - name: prvtwin
    type: file
    options:
      path: /etc/prvtwin/dashboards
