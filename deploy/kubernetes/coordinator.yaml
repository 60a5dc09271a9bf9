apiVersion: v1
kind: Service
metadata:
  name: sanderling-coordinator
spec:
  selector: {app.kubernetes.io/name: sanderling-coordinator}
  ports:
    - {name: tls, port: 7464, targetPort: tls}
---
# There is never more than one, and its volume holds the journal.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: sanderling-coordinator
spec:
  serviceName: sanderling-coordinator
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: sanderling-coordinator}
  template:
    metadata:
      labels: {app.kubernetes.io/name: sanderling-coordinator}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: coordinator
          image: sanderling
          args:
            - coordinator
            - --dir=/data
            - --listen=0.0.0.0:7464
            # The probes use the second: the Service leads here only once they pass.
            - --advertise=sanderling-coordinator,127.0.0.1
            - --secrets=/secrets/secrets.json
          env:
            - {name: SANDERLING_ACCESS, value: /data}
          ports:
            - {name: tls, containerPort: 7464}
          # Kubernetes' own gRPC probe speaks no TLS.
          startupProbe:
            exec: {command: [sanderling, health]}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 120
          readinessProbe:
            exec: {command: [sanderling, health]}
            timeoutSeconds: 10
          livenessProbe:
            exec: {command: [sanderling, health]}
            periodSeconds: 30
            timeoutSeconds: 15
            failureThreshold: 4
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {cpu: "2", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: secrets, mountPath: /secrets, readOnly: true}
      volumes:
        - name: secrets
          secret: {secretName: sanderling-coordinator, defaultMode: 0440}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 5Gi}
