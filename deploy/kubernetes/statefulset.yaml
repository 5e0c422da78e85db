# Pod I serves shard I. Every rig is in shard 0, and a StatefulSet never runs two pods with one number.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: process-twin
  labels:
    app.kubernetes.io/name: process-twin
spec:
  replicas: 2
  serviceName: process-twin
  podManagementPolicy: Parallel # no pod waits for another to start
  updateStrategy:
    type: RollingUpdate # from the last pod down, so a bad file or image stops the update before it reaches the rigs
  minReadySeconds: 10
  selector:
    matchLabels:
      app.kubernetes.io/name: process-twin
  template:
    metadata:
      labels:
        app.kubernetes.io/name: process-twin
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      shareProcessNamespace: true # as process 1, a server would ignore a SIGTERM that came while it was loading
      terminationGracePeriodSeconds: 60 # for the controller, and then for the server to give each rig its safe output
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }

      initContainers:
        # As a sidecar, the server starts before the controller and is stopped after it.
        - name: server
          image: process-twin
          restartPolicy: Always
          # Links and not copies, so that a running server follows a change of the Secret.
          command:
            - sh
            - -ec
            - |
              mkdir -p /data/pki
              ln -sfn /etc/access/users.toml /data/users.toml
              ln -sfn /etc/access /data/pki/trusted
              exec twin "$@"
            - sh
          args:
            - serve
            - /etc/process-twin/plants.toml
            - --shard=$(SHARD)/$(SHARDS)
            - --secure
            - --host=0.0.0.0
            - --port=4840
            - --metrics-port=9840
            - --data-dir=/data
          env:
            - name: SHARD
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['apps.kubernetes.io/pod-index']
            - { name: SHARDS, value: "set by shard-count" }
            - { name: TWIN_LOG_FORMAT, value: json }
          ports:
            - { name: opc-ua, containerPort: 4840 }
            - { name: server-metrics, containerPort: 9840 }
          startupProbe:
            httpGet: { path: /readyz, port: 9840 }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          readinessProbe:
            httpGet: { path: /readyz, port: 9840 }
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /healthz, port: 9840 }
            timeoutSeconds: 5
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: plants, mountPath: /etc/process-twin, readOnly: true }
            - { name: access, mountPath: /etc/access, readOnly: true }
            - { name: server-tmp, mountPath: /tmp }

      containers:
        - name: controller
          image: process-twin
          args:
            - control
            - opc.tcp://127.0.0.1:4840
            - --all
            - --on-start=keep # Kubernetes restarts it unasked, which must not undo an operator's Manual or Safe
            - --user=controller
            - --password-file=/etc/controller/password
            - --certificate=/etc/controller/certificate.pem
            - --private-key=/etc/controller/private-key.pem
            - --server-certificate=/etc/server.der
            - --metrics-host=0.0.0.0
            - --metrics-port=9841
          env:
            - { name: TWIN_LOG_FORMAT, value: json }
          ports:
            - { name: control-metrics, containerPort: 9841 }
          startupProbe:
            httpGet: { path: /healthz, port: 9841 }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          readinessProbe:
            httpGet: { path: /readyz, port: 9841 }
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /healthz, port: 9841 }
            timeoutSeconds: 5
          securityContext: *confined
          volumeMounts:
            - { name: controller, mountPath: /etc/controller, readOnly: true }
            # The server has made this file by the time it is ready.
            - { name: data, mountPath: /etc/server.der, subPath: pki/own/certificate.der, readOnly: true }
            - { name: controller-tmp, mountPath: /tmp }

      volumes:
        - name: plants
          configMap: { name: process-twin-plants }
        # secrets.sh makes these two. The mode is 0440.
        - name: access
          secret: { secretName: process-twin-access, defaultMode: 288 }
        - name: controller
          secret: { secretName: process-twin-controller, defaultMode: 288 }
        - name: server-tmp
          emptyDir: {}
        - name: controller-tmp
          emptyDir: {}

  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 2Gi # twice the default of history_megabytes
