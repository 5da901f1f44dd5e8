"""Kafka, files and message formats for the `streamcp` command. Not a public interface."""
