apiVersion: 1
datasources:
  - name: prvtwin
    uid: prvtwin
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    isDefault: true
    jsonData:
      dbName: twin # InfluxDB 2.7 answers InfluxQL on a bucket under its own name
      httpMode: GET
      httpHeaderName1: Authorization
      timeInterval: 10s
    secureJsonData:
      httpHeaderValue1: Token $INFLUX_TOKEN
