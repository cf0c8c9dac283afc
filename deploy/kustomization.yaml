apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - kubernetes/deployment.yaml
  - kubernetes/service.yaml
  - kubernetes/disruption-budget.yaml
configMapGenerator:
  - name: fdrstream
    files: [fdrstream.toml]
images:
  - name: fdrstream
    newName: fdrstream # where you pushed the image
    newTag: 0.1.0
