apiVersion: apps/v1
kind: Deployment
metadata:
  name: sanderling-worker
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: sanderling-worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: sanderling-worker}
    spec:
      # A worker drains for up to 20 s.
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        # It takes its threads and its memory from the limits, and exits if it cannot go on.
        - name: worker
          image: sanderling
          args: [worker]
          env:
            - {name: SANDERLING_ACCESS, value: /access}
          readinessProbe:
            exec: {command: [sanderling, health]}
            periodSeconds: 30
            timeoutSeconds: 15
          resources:
            requests: {cpu: "2", memory: 1Gi}
            limits: {cpu: "2", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: access, mountPath: /access, readOnly: true}
      volumes:
        - name: access
          secret: {secretName: sanderling-worker, defaultMode: 0440}
---
# A worker is either idle or fully busy, so while there is work their number doubles at each step.
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: sanderling-worker
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: sanderling-worker}
  minReplicas: 1
  maxReplicas: 32
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 50}
