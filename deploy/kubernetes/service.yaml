# It gives each pod a name, such as process-twin-0.process-twin. The pods have different plants, so nothing is balanced.
apiVersion: v1
kind: Service
metadata:
  name: process-twin
  labels:
    app.kubernetes.io/name: process-twin
spec:
  clusterIP: None
  publishNotReadyAddresses: true # an operator needs the server most when its controller is down
  selector:
    app.kubernetes.io/name: process-twin
  ports:
    - { name: opc-ua, port: 4840 }
