apiVersion: 1
providers:
  - name: timebox
    type: file
    options:
      path: /dashboards
