# It needs the directory `secrets`, which `sanderling coordinator --init` makes; see docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - coordinator.yaml
  - worker.yaml
images:
  # Where you have pushed the image of deploy/docker/build.
  - name: sanderling
    newName: sanderling
    newTag: latest
secretGenerator:
  - name: sanderling-coordinator
    files: [secrets/secrets.json]
  - name: sanderling-worker
    files: [secrets/worker-access.json]
