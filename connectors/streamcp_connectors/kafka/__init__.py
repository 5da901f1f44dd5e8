"""The Kafka worker, its clients and a throwaway broker."""
