apiVersion: 1
providers:
  - name: streamcp
    type: file
    options:
      path: /etc/streamcp
