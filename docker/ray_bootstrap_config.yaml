provider:
  type: local
