# Takes the place of targets.yml under Compose.
- targets:
    - server:9840
    - controllers:9840
