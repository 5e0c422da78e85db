# An overlay that changes the number of replicas lists this folder under its own `transformers`.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - replacement.yaml
