# Runs the programme every morning, with this pod as the Spark driver.
# Set the image and the bucket, which holds programme.toml. Create the secret `imlib-storage` with
# AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_REGION. Executors get them from their own pods.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: imlib-daily-run
spec:
  schedule: "0 5 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2
      # Exit code 2 is bad input, which no retry mends. A storage error has 1.
      podFailurePolicy:
        rules:
          - action: FailJob
            onExitCodes: {operator: In, values: [2]}
      template:
        spec:
          serviceAccountName: imlib
          restartPolicy: Never
          securityContext:
            runAsNonRoot: true
          containers:
            - name: driver
              image: &image imlib:0.2.0
              resources:
                requests: {cpu: "1", memory: 4Gi}
                limits: {memory: 4Gi}
              envFrom:
                - secretRef: {name: imlib-storage}
              env:
                - {name: IMAGE, value: *image}
                - {name: DATA, value: "s3://my-bucket/imlib"}
                - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
                - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
                - {name: NAMESPACE, valueFrom: {fieldRef: {fieldPath: metadata.namespace}}}
              args:
                - bash
                - -c
                - >-
                  exec /opt/imlib/deploy/submit.sh /opt/imlib/conf/cluster.properties
                  --master "k8s://https://$KUBERNETES_SERVICE_HOST:$KUBERNETES_SERVICE_PORT"
                  --conf "spark.driver.host=$POD_IP"
                  --conf "spark.kubernetes.driver.pod.name=$POD_NAME"
                  --conf "spark.kubernetes.namespace=$NAMESPACE"
                  --conf "spark.kubernetes.container.image=$IMAGE"
                  --conf spark.kubernetes.executor.secretKeyRef.AWS_ACCESS_KEY_ID=imlib-storage:AWS_ACCESS_KEY_ID
                  --conf spark.kubernetes.executor.secretKeyRef.AWS_SECRET_ACCESS_KEY=imlib-storage:AWS_SECRET_ACCESS_KEY
                  /opt/imlib/jobs/run.py "$DATA/programme" --config "$DATA/programme.toml"
