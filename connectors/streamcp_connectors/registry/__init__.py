"""Avro, Protobuf and JSON Schema records, whose schemas a registry holds."""
