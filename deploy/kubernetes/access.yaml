# Lets the driver's pod start and stop executor pods in its own namespace.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: imlib
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: imlib-driver
rules:
  - apiGroups: [""]
    resources: [pods, services, configmaps, persistentvolumeclaims]
    verbs: [create, get, list, watch, patch, delete, deletecollection]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: imlib-driver
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: imlib-driver
subjects:
  - kind: ServiceAccount
    name: imlib
