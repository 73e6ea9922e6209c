"""What other languages and tools rely on: the schemas, their description, a registry and Java."""
