apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: imlib
resources:
  - access.yaml
  - daily-run.yaml
