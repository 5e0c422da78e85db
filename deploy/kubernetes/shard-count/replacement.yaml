# Makes the N of --shard I/N the number of replicas.
apiVersion: builtin
kind: ReplacementTransformer
metadata:
  name: shard-count
replacements:
  - source: { kind: StatefulSet, name: process-twin, fieldPath: spec.replicas }
    targets:
      - select: { kind: StatefulSet, name: process-twin }
        fieldPaths: ["spec.template.spec.initContainers.[name=server].env.[name=SHARDS].value"]
